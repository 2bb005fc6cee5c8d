"""The units of a problem: four that the user states, and those that follow from the equation."""

import math
from collections.abc import Container, Iterator
from dataclasses import asdict, dataclass
from typing import NamedTuple

from ..errors import InputError, quoted
from .spelling import BASES, Unit, difference, factors, label, parsed, registry, spelt

EXAMPLES = {"length": '"m" or "mm"', "time": '"s" or "h"', "u": '"degC", "mol/m^3" or "1"', "a": '"W/(m*K)" or "m^2/s"'}
# From  capacity * u_t - div(a grad u) = source  and  a du/dn + gamma u = flux:  the powers of a, u, length and time.
DERIVED = {"capacity": (1, 0, -2, 1), "flux": (1, 1, -1, 0), "source": (1, 1, -2, 0), "conductance": (1, 0, -1, 0)}
# The kind of unit that each variable and each key has.
KINDS = dict.fromkeys("xyz", "length") | {"t": "time", "gamma": "conductance"} | {kind: kind for kind in DERIVED}
KINDS |= dict.fromkeys(("u", "initial", "dirichlet"), "u")
KINDS |= dict.fromkeys(("coefficient", "start", "below", "above", "formula"), "a")
# What capacity * u may be, other than u itself: a share, an amount per volume, or heat per mass or per area of a sheet.
STORED = ("1", "J/m^3", "kg/m^3", "mol/m^3", "coulomb/m^3", "1/m^3", "J/kg", "J/m^2")
HEAT_CAPACITY = "J/(m^3*K)"
HEAT_CAPACITIES = (1e4, 2e7)  # in that unit: from the lightest foam to five times water. Per kilogram, most are below
LARGEST_RATIO = 1e3  # of two heat capacities: a greater capacity beside a thermal diffusivity is a heat capacity itself


class Conversion(NamedTuple):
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
            if not isinstance(text, str) or (unit := parsed(text)) is None:
                raise InputError(f"{key} = {quoted(text)} is no known unit; write it like {EXAMPLES[key]}")
            if key in ("length", "time") and unit.dimensionality != {f"[{key}]": 1}:
                raise InputError(f"{key} = {quoted(text)} is no unit of {key}; write it like {EXAMPLES[key]}")
        if self.a is not None:
            self._check_a()

    @property
    def stated(self) -> dict[str, str]:
        """Those of the four that are given, by name."""
        return {key: text for key, text in asdict(self).items() if text is not None}

    def labels(self, has_capacity: bool = True) -> dict[str, str]:
        """For each kind of quantity whose unit is known. Without a capacity, that of a is length^2 / time."""
        if not has_capacity and self.a is None and self.length and self.time:
            return Units(**self.stated, a=self._diffusivity).labels()
        derived = {kind: spelt(unit) for kind in (*DERIVED, "difference") if (unit := self.of(kind)) is not None}
        labels = {key: label(text) for key, text in self.stated.items()}
        if self.u is not None and self.of("difference") == self.of("u"):
            derived["difference"] = labels["u"]
        return labels | derived

    def of(self, kind: str) -> Unit | None:
        """Of one of the four, of a "difference" of u, or of a kind in `DERIVED`; None if that is not known."""
        if kind in EXAMPLES:
            return parsed(self.stated.get(kind, ""))
        if kind == "difference":
            return None if self.u is None else difference(self.of("u"))
        keys = ("a", "difference", "length", "time")
        parts: list[tuple[Unit, int]] = [(self.of(key), n) for key, n in zip(keys, DERIVED[kind], strict=True) if n]
        return None if any(unit is None for unit, _ in parts) else math.prod(unit**n for unit, n in parts)

    def conversion(self, text: str, kind: str) -> Conversion | None:
        """From the unit in the text to that of this kind, which must be known. None if it is of another kind."""
        theirs, ours, quantity = parsed(text), self.of(kind), registry().Quantity
        assert theirs is not None and ours is not None
        if theirs.dimensionality != ours.dimensionality or len(_basis(text) | _basis(self.u)) > 1:
            return None
        scale = float(quantity(1.0, difference(theirs)).m_as(difference(ours)))
        return Conversion(scale, float(quantity(0.0, theirs).m_as(ours)) if kind == "u" else 0.0)

    def doubts(self, name: str, capacity: float, is_default: bool) -> Iterator[str]:
        """About the capacity of that name, which is refused if it cannot go with the unit of a."""
        if (unit := self.of("capacity")) is None:
            return
        if is_default and not self._is_one(unit):
            if unit.dimensionless:
                raise InputError(
                    f"without a {name}, a comes out in {label(self._diffusivity)}, and not in {label(self.a or '')}; "
                    f'write a = "{self._diffusivity}" under [units], or change `length` and `time` there'
                )
            raise InputError(
                f"a in {label(self.a or '')} needs a {name} in {spelt(unit)}, and none is given; give it, or write "
                f'a = "{self._diffusivity}" under [units] to get the diffusivity. If it is 1 in that unit, write "1.0"'
            )
        if unit.dimensionless and self._is_temperature and capacity > LARGEST_RATIO:
            raise InputError(
                f"{name} = {capacity:g} is a heat capacity, so a is a conductivity, and not in {label(self.a or '')}; "
                'write a unit such as a = "W/(m*K)" under [units], or leave out the capacity to get the diffusivity'
            )
        if unit.dimensionality == parsed(HEAT_CAPACITY).dimensionality:  # type: ignore[union-attr]
            per_volume = registry().Quantity(capacity, unit).m_as(parsed(HEAT_CAPACITY))
            if per_volume < HEAT_CAPACITIES[0] or per_volume > HEAT_CAPACITIES[1]:
                yield (
                    f"{name} is {per_volume:.3g} {label(HEAT_CAPACITY)}, and solids and liquids have from "
                    f"{HEAT_CAPACITIES[0]:.0e} to {HEAT_CAPACITIES[1]:.0e}; it is the density times the specific "
                    f"heat, in {spelt(unit)}"
                )

    def mixture(self, kinds: Container[str]) -> str:
        """A sentence if the units of these kinds are none that a handbook has, as from mm and W/(m*K); or nothing."""
        sizes = []
        for kind in ("capacity", "flux", "source"):
            if kind in kinds and (unit := self.of(kind)) is not None and _is_mixed(unit):
                sizes.append(f"a {kind} in {spelt(unit)}")
        return f"with these units, the problem must give {' and '.join(sizes)}" if sizes else ""

    def _check_a(self) -> None:
        if self.length is None or self.time is None:
            raise InputError("the unit of a is checked against `length` and `time`, so give those too")
        if difference(self.of("a")) == self.of("a"):
            capacity, step = self.of("capacity"), self.of("difference")
            assert capacity is not None
            if step is None or capacity.dimensionless:
                return
            if any((capacity * step / parsed(unit)).dimensionless for unit in STORED):
                return
        usual = f'"W/(m*K)" for a conductivity, or "{self._diffusivity}"' if self._is_temperature else None
        raise InputError(
            f"a = {quoted(self.a)} is no unit of a conductivity or a diffusivity for u in {quoted(self.u)}; write "
            f"{usual or quoted(self._diffusivity)} for a diffusivity"
        )

    @property
    def _diffusivity(self) -> str:
        return f"{self.length}^2/{self.time}"

    @property
    def _is_temperature(self) -> bool:
        return (unit := self.of("u")) is not None and unit.dimensionality == {"[temperature]": 1}

    @staticmethod
    def _is_one(unit: Unit) -> bool:
        return bool(unit.dimensionless and math.isclose(registry().Quantity(1.0, unit).m_as(""), 1))


def value_in(value: float, unit: str | None, digits: int = 4) -> str:
    """With so many digits, but a whole number below a million in full."""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.{max(digits, 6)}g} {unit or ''}".rstrip()


def span_in(low: float, high: float, unit: str | None) -> str:
    """With enough digits to tell its ends apart."""
    widths = max(abs(low), abs(high)) / (high - low) if high > low else 1
    digits = min(max(4, 2 + math.ceil(math.log10(widths))), 12) if math.isfinite(widths) else 4
    return f"{value_in(low, '', digits)} to {value_in(high, unit, digits)}"


def _is_mixed(unit: Unit) -> bool:
    """Whether it has two units of one kind, such as m and mm, or the hour and the second that hides in a watt."""
    names = {"second" if name.endswith("watt") else name for name in factors(unit)}
    kinds = [str(kind) for name in names if (kind := registry().get_dimensionality(name))]
    return len(set(kinds)) < len(kinds)


def _basis(text: str | None) -> set[str]:
    """What a percentage says that it is of."""
    return {{"mass": "wt", "mol": "at"}.get(name, name) for name in BASES.findall(text or "")}
