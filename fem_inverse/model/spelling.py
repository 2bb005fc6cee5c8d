"""Units as people spell them, read by pint and written back for labels. pint is loaded only when a unit is met."""

import re
import unicodedata
from functools import cache
from typing import Any

Unit = Any  # This is a unit of pint, which is not imported until it is needed.
LONGEST_UNIT = 40  # A text of more characters is no unit.
# This matches a percentage that says what it refers to, such as "wt%". pint has no notion of that.
PERCENTAGE_BASIS = re.compile(r"\b(at|wt|mass|mol|vol)\b\.? ?-? ?%")
# These substitutions, in this order, turn the usual spellings into those of pint.
_SPELLINGS = [
    (PERCENTAGE_BASIS.pattern, "%"),
    (r"(?i)^(°|º|o|deg(ree)?s?|grad)?[ ._]*(celsius|c)$", "degC"),
    (r"(?i)^(°|º|o|deg(ree)?s?|grad)?[ ._]*(fahrenheit|f)$", "degF"),
    (r"(?i)^(°|deg(ree)?s?)?[ ._]*(kelvins?|k)$", "K"),
    (r"(?i)^(second|sec|minute|min|hour|hr|day)s?\.?$", lambda match: match[1].lower()),
    (r"^-$", "1"),
    (r"(?<=.)(deg|°)C\b", " K"),  # Within a product, degC stands for a difference.
    (r"\bcells?\b", "count"),
    (r"(?<=/)\(?m ?K\)?$", "m K"),  # W/mK does not mean a millikelvin.
    (r"(?<=[A-Za-z])-(?=[A-Za-z])", " "),
    (r"(?<=[A-Za-z])\^?(-?[1-4])(?![\dO])", r"^\1 "),  # The digit is a power in m2, m-2 and m2K, but not in H2O.
    (r"^([^/()]*)/([^/()]*)$", r"\1/(\2)"),  # All that follows a lone slash divides, as in W/m K.
]
# Only names with small powers are passed to pint, which would work out any arithmetic, even 9**9**9.
_PLAUSIBLE = re.compile(r"1|(1 ?/)?(?:[^\W\d]\w*+|[%°*/·(). ]|\^\(?-?\d(?![\d^]|[ )]*(\^|\*\*)))*+")
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@cache
def registry() -> Any:
    """Return the one unit registry, and import pint at the first call."""
    import pint

    return pint.UnitRegistry()


@cache
def parsed(text: str) -> Unit | None:
    """Parse a unit in any of its usual spellings. Return None if the text is no unit."""
    text = unicodedata.normalize("NFKC", text).strip().replace("\N{MINUS SIGN}", "-").replace("**", "^")
    if not 0 < len(text) <= LONGEST_UNIT:
        return None
    for pattern, replacement in _SPELLINGS:
        text = re.sub(pattern, replacement, text)  # type: ignore[call-overload]
    try:
        return registry().parse_units(text) if _PLAUSIBLE.fullmatch(text.strip()) else None
    except Exception:  # pint's parser raises whatever Python's tokeniser and arithmetic do.
        return None


def difference_unit(unit: Unit) -> Unit:
    """Return the unit of a difference of two values: the kelvin for degC, and for most others the unit itself."""
    units = registry()
    difference = units.Quantity(1.0, unit) - units.Quantity(0.0, unit)
    return units.kelvin if difference.units == units.delta_degC else difference.units


def unit_powers(unit: Unit) -> dict[str, float]:
    """Return the power of each named unit in a product."""
    return dict(registry().Quantity(1, unit).unit_items())


def label(text: str) -> str:
    """Typeset a unit in the user's spelling, with superscripts and the signs for micro, degree and product."""
    unit = parsed(text)
    if unit in (registry().degC, registry().degF):
        return f"{unit:~P}"
    text = re.sub(r"(\^|\*\*)(-?\d)", lambda match: match[2].translate(_SUPERSCRIPTS), text.strip())
    text = re.sub(r"deg(?=[CF]\b)", "°", text)
    text = re.sub(r"\bum(?![a-z])", "µm", text)
    return "" if text in ("1", "-") else text.replace("*", "·")


def format_unit(unit: Unit) -> str:
    """Typeset a product of units with at most one slash, with lengths first, and with joules for watt-seconds."""
    units = registry()
    powers = unit_powers(unit)
    watts = [name for name in powers if name.endswith("watt")]
    if watts and powers.get("second", 0) > 0:
        watt = units(watts[0]).units
        joule = units(watts[0].replace("watt", "joule")).units
        powers = unit_powers(unit * joule / watt / units.second)

    names = sorted(powers, key=lambda name: "[length]" not in units.get_dimensionality(name))
    numerator = _format_factors({name: powers[name] for name in names if powers[name] > 0})
    denominator = _format_factors({name: -powers[name] for name in names if powers[name] < 0})
    above = "·".join(numerator)
    if not denominator:
        return above
    below = "·".join(denominator)
    if len(denominator) > 1:
        below = f"({below})"
    return f"{above or 1}/{below}"


def _format_factors(powers: dict[str, float]) -> list[str]:
    """Write each named unit as its symbol, with its power as a superscript."""
    by_symbol = {registry().get_symbol(name).lstrip("Δ"): power for name, power in powers.items()}
    factors = []
    for symbol, power in by_symbol.items():
        exponent = "" if power == 1 else f"{power:g}".translate(_SUPERSCRIPTS)
        factors.append(symbol + exponent)
    return factors
