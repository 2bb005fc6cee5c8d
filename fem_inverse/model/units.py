"""The units of a problem: four that the user states, and those that follow from the equation."""

import math
from collections.abc import Container, Iterator
from dataclasses import asdict, dataclass
from typing import NamedTuple

from ..errors import InputError, quoted
from .spelling import PERCENTAGE_BASIS, Unit, difference_unit, format_unit, label, parsed, registry, unit_powers

EXAMPLES = {"length": '"m" or "mm"', "time": '"s" or "h"', "u": '"degC", "mol/m^3" or "1"', "a": '"W/(m*K)" or "m^2/s"'}
# Each derived unit is a product of powers of the units of a, u, length and time, in this order. The powers follow from
# capacity * u_t - div(a grad u) = source  and  a du/dn + gamma u = flux.
DERIVED = {"capacity": (1, 0, -2, 1), "flux": (1, 1, -1, 0), "source": (1, 1, -2, 0), "conductance": (1, 0, -1, 0)}
# These are the capacity of a boundary, the resistance of a film, and the coefficient of a loss per volume.
DERIVED |= {"storage": (1, 0, -1, 1), "resistance": (-1, 0, 1, 0), "loss": (1, 0, -2, 0)}
# This gives the kind of unit that each variable and each key has.
KINDS = dict.fromkeys("xyz", "length") | {"t": "time", "gamma": "conductance"} | {kind: kind for kind in DERIVED}
KINDS |= dict.fromkeys(("u", "initial", "dirichlet"), "u")
KINDS |= dict.fromkeys(("coefficient", "start", "below", "above", "formula"), "a")
# The conserved density, capacity * u, has the unit of u or one of these: a fraction, an amount per volume, or heat per
# mass or per area of a sheet.
CONSERVED_DENSITY_UNITS = ("1", "J/m^3", "kg/m^3", "mol/m^3", "coulomb/m^3", "1/m^3", "J/kg", "J/m^2")
KELVIN = 273.15  # This is 0 °C.
HEAT_CAPACITY = "J/(m^3*K)"
# In that unit, heat capacities range from that of the lightest foam to five times that of water. Most specific heats,
# which are per kilogram, lie below this range.
HEAT_CAPACITY_RANGE = (1e4, 2e7)
# Beside a thermal diffusivity, a capacity is a ratio of two heat capacities. One above this is itself a heat capacity.
LARGEST_CAPACITY_RATIO = 1e3


class Conversion(NamedTuple):
    """An affine change of unit:  converted = scale * value + offset."""

    scale: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True, kw_only=True)
class Units:
    """The units in which all the numbers of a problem are given, and its results are labelled.

    u is the temperature or concentration, u_t its rate of change, and a(u) the conductivity or diffusivity. In

        capacity * u_t - div(a(u) grad u) = source,

    the capacity then has the unit of a * time / length^2, a source that of a * u / length^2, and a flux that of
    a * u / length.

    Parameters
    ----------
    length, time
        Such as "mm" and "s".
    u
        Such as "degC", "mol/m^3", or "1" for a pure number.
    a
        Such as "W/(m*K)"; or length^2 / time where the capacity is 1. It is checked against the others.

    Notes
    -----
    Any may be left out, but `a` needs `length` and `time`. Arrays are never converted, but the columns that
    `load_problem` reads are.

    References
    ----------
    docs/units.md; the spellings are those of pint, https://pint.readthedocs.io.
    """

    length: str | None = None
    time: str | None = None
    u: str | None = None
    a: str | None = None

    def __post_init__(self) -> None:
        for key, text in self.stated.items():
            unit = parsed(text) if isinstance(text, str) else None
            if unit is None:
                raise InputError(f"{key} = {quoted(text)} is no known unit; write it like {EXAMPLES[key]}")
            if key in ("length", "time") and unit.dimensionality != {f"[{key}]": 1}:
                raise InputError(f"{key} = {quoted(text)} is no unit of {key}; write it like {EXAMPLES[key]}")
        if self.a is not None:
            self._check_a()

    @property
    def stated(self) -> dict[str, str]:
        """The units that are given, by name."""
        return {key: text for key, text in asdict(self).items() if text is not None}

    def labels(self, has_capacity: bool = True) -> dict[str, str]:
        """Return a label for each kind of quantity whose unit is known. Without a capacity, a is in length^2 / time."""
        if not has_capacity and self.a is None and self.length and self.time:
            return Units(**self.stated, a=self._diffusivity).labels()
        labels = {key: label(text) for key, text in self.stated.items()}
        for kind in (*DERIVED, "difference"):
            unit = self.of(kind)
            if unit is not None:
                labels[kind] = format_unit(unit)
        if self.u is not None and self.of("difference") == self.of("u"):
            labels["difference"] = labels["u"]
        return labels

    def of(self, kind: str) -> Unit | None:
        """Return the unit of a kind of quantity, or None if it is not known.

        The kind is "length", "time", "u" or "a", a "difference" of u, or one of those in `DERIVED`.
        """
        if kind in EXAMPLES:
            return parsed(self.stated.get(kind, ""))
        if kind == "difference":
            return None if self.u is None else difference_unit(self.of("u"))
        powers = zip(("a", "difference", "length", "time"), DERIVED[kind], strict=True)
        factors: list[tuple[Unit, int]] = [(self.of(key), power) for key, power in powers if power]
        if any(unit is None for unit, _ in factors):
            return None
        return math.prod(unit**power for unit, power in factors)

    def conversion(self, text: str, kind: str) -> Conversion | None:
        """Return the conversion from the unit in `text` to the unit of this kind, which must be known.

        The result is None if the two units measure different things.
        """
        source = parsed(text)
        target = self.of(kind)
        assert source is not None and target is not None
        bases = _percentage_bases(text) | _percentage_bases(self.u)
        if source.dimensionality != target.dimensionality or len(bases) > 1:
            return None
        quantity = registry().Quantity
        scale = float(quantity(1.0, difference_unit(source)).m_as(difference_unit(target)))
        offset = float(quantity(0.0, source).m_as(target)) if kind == "u" else 0.0
        return Conversion(scale, offset)

    def doubts(self, name: str, capacity: float, is_default: bool) -> Iterator[str]:
        """Yield warnings about the capacity of this name, and refuse it if it cannot go with the unit of a."""
        unit = self.of("capacity")
        if unit is None:
            return
        if is_default and not self._is_one(unit):
            if unit.dimensionless:
                raise InputError(
                    f"without a {name}, a comes out in {label(self._diffusivity)}, and not in {label(self.a or '')}; "
                    f'write a = "{self._diffusivity}" under [units], or change `length` and `time` there'
                )
            raise InputError(
                f"a in {label(self.a or '')} needs a {name} in {format_unit(unit)}, and none is given; give it, or "
                f'write a = "{self._diffusivity}" under [units] to get the diffusivity. If it is 1 in that unit, '
                'write "1.0"'
            )
        if unit.dimensionless and self._is_temperature and capacity > LARGEST_CAPACITY_RATIO:
            raise InputError(
                f"{name} = {capacity:g} is a heat capacity, so a is a conductivity, and not in {label(self.a or '')}; "
                'write a unit such as a = "W/(m*K)" under [units], or leave out the capacity to get the diffusivity'
            )
        if unit.dimensionality == parsed(HEAT_CAPACITY).dimensionality:  # type: ignore[union-attr]
            per_volume = registry().Quantity(capacity, unit).m_as(parsed(HEAT_CAPACITY))
            least, greatest = HEAT_CAPACITY_RANGE
            if per_volume < least or per_volume > greatest:
                yield (
                    f"{name} is {per_volume:.3g} {label(HEAT_CAPACITY)}, and solids and liquids have from "
                    f"{least:.0e} to {greatest:.0e}; it is the density times the specific heat, in {format_unit(unit)}"
                )

    def mixture(self, kinds: Container[str]) -> str:
        """Return a warning if one of these kinds has a unit that no handbook uses, or else an empty text.

        Such a unit follows from a length in mm and an a in W/(m*K), for example.
        """
        phrases = []
        for kind in ("capacity", "flux", "source"):
            unit = self.of(kind) if kind in kinds else None
            if unit is not None and _is_mixed(unit):
                phrases.append(f"a {kind} in {format_unit(unit)}")
        return f"with these units, the problem must give {' and '.join(phrases)}" if phrases else ""

    def _check_a(self) -> None:
        """Refuse a unit of a that belongs to neither a conductivity nor a diffusivity."""
        if self.length is None or self.time is None:
            raise InputError("the unit of a is checked against `length` and `time`, so give those too")
        if self._is_transport_coefficient():
            return
        advice = quoted(self._diffusivity)
        if self._is_temperature:
            advice = f'"W/(m*K)" for a conductivity, or "{self._diffusivity}"'
        raise InputError(
            f"a = {quoted(self.a)} is no unit of a conductivity or a diffusivity for u in {quoted(self.u)}; write "
            f"{advice} for a diffusivity"
        )

    def _is_transport_coefficient(self) -> bool:
        """Tell whether the unit of a makes capacity * u a conserved density, as far as the stated units show it."""
        has_offset = difference_unit(self.of("a")) != self.of("a")  # This is so for degC.
        if has_offset:
            return False
        capacity = self.of("capacity")
        difference = self.of("difference")
        assert capacity is not None
        if difference is None or capacity.dimensionless:
            return True
        return any((capacity * difference / parsed(unit)).dimensionless for unit in CONSERVED_DENSITY_UNITS)

    @property
    def _diffusivity(self) -> str:
        return f"{self.length}^2/{self.time}"

    @property
    def _is_temperature(self) -> bool:
        unit = self.of("u")
        return unit is not None and unit.dimensionality == {"[temperature]": 1}

    @staticmethod
    def _is_one(unit: Unit) -> bool:
        return bool(unit.dimensionless and math.isclose(registry().Quantity(1.0, unit).m_as(""), 1))


def value_in(value: float, unit: str | None, digits: int = 4) -> str:
    """Format a value with its unit, to so many significant digits. A whole number below a million has no exponent."""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.{max(digits, 6)}g} {unit or ''}".rstrip()


def span_in(low: float, high: float, unit: str | None) -> str:
    """Format an interval with its unit, and with enough digits to tell its ends apart."""
    size_over_width = max(abs(low), abs(high)) / (high - low) if high > low else 1
    digits = 4
    if math.isfinite(size_over_width):
        needed = 2 + math.ceil(math.log10(size_over_width))
        digits = min(max(digits, needed), 12)
    return f"{value_in(low, '', digits)} to {value_in(high, unit, digits)}"


def _is_mixed(unit: Unit) -> bool:
    """Tell whether a product has two units of one dimension, such as m and mm, or the hour and the second in a watt."""
    names = {"second" if name.endswith("watt") else name for name in unit_powers(unit)}
    dimensions = [registry().get_dimensionality(name) for name in names]
    texts = [str(dimension) for dimension in dimensions if dimension]
    return len(set(texts)) < len(texts)


def _percentage_bases(text: str | None) -> set[str]:
    """Return what the percentages in a unit refer to: "wt" for mass, "at" for atoms or moles, and "vol" for volume."""
    synonyms = {"mass": "wt", "mol": "at"}
    return {synonyms.get(name, name) for name in PERCENTAGE_BASIS.findall(text or "")}
