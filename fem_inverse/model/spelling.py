"""Units as people spell them, read by pint and written back for labels. pint is loaded only when a unit is met."""

import re
import unicodedata
from functools import cache
from typing import Any

Unit = Any  # of pint
LONGEST = 40  # characters of a unit
BASES = re.compile(r"\b(at|wt|mass|mol|vol)\b\.? ?-? ?%")  # what a percentage is of, which pint has no notion of
_SPELLINGS = [
    (BASES.pattern, "%"),
    (r"(?i)^(°|º|o|deg(ree)?s?|grad)?[ ._]*(celsius|c)$", "degC"),
    (r"(?i)^(°|º|o|deg(ree)?s?|grad)?[ ._]*(fahrenheit|f)$", "degF"),
    (r"(?i)^(°|deg(ree)?s?)?[ ._]*(kelvins?|k)$", "K"),
    (r"(?i)^(second|sec|minute|min|hour|hr|day)s?\.?$", lambda found: found[1].lower()),
    (r"^-$", "1"),
    (r"(?<=.)(deg|°)C\b", " K"),  # within a product it stands for a difference
    (r"\bcells?\b", "count"),
    (r"(?<=/)\(?m ?K\)?$", "m K"),  # in W/mK, no millikelvin is meant
    (r"(?<=[A-Za-z])-(?=[A-Za-z])", " "),
    (r"(?<=[A-Za-z])\^?(-?[1-4])(?![\dO])", r"^\1 "),  # m2, m-2 and m2K, but not H2O
    (r"^([^/()]*)/([^/()]*)$", r"\1/(\2)"),  # all that follows a lone slash divides, as in W/m K
]
# Names, with small powers. pint would work out any arithmetic, even 9**9**9.
_PLAUSIBLE = re.compile(r"1|(1 ?/)?(?:[^\W\d]\w*+|[%°*/·(). ]|\^\(?-?\d(?![\d^]|[ )]*(\^|\*\*)))*+")
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@cache
def registry() -> Any:
    import pint

    return pint.UnitRegistry()


@cache
def parsed(text: str) -> Unit | None:
    """None if the text is no unit."""
    text = unicodedata.normalize("NFKC", text).strip().replace("\N{MINUS SIGN}", "-").replace("**", "^")
    if not 0 < len(text) <= LONGEST:
        return None
    for pattern, replacement in _SPELLINGS:
        text = re.sub(pattern, replacement, text)  # type: ignore[call-overload]
    try:
        return registry().parse_units(text) if _PLAUSIBLE.fullmatch(text.strip()) else None
    except Exception:  # pint's parser raises whatever Python's tokeniser and arithmetic do
        return None


def difference(unit: Unit) -> Unit:
    """The unit of a difference of two values: a kelvin for degC, and otherwise the same."""
    own = (registry().Quantity(1.0, unit) - registry().Quantity(0.0, unit)).units
    return registry().kelvin if own == registry().delta_degC else own


def factors(unit: Unit) -> dict[str, float]:
    """The power of each named unit in it."""
    return dict(registry().Quantity(1, unit).unit_items())


def label(text: str) -> str:
    """The user's own spelling, with the signs of print."""
    if (unit := parsed(text)) in (registry().degC, registry().degF):
        return f"{unit:~P}"
    text = re.sub(r"(\^|\*\*)(-?\d)", lambda found: found[2].translate(_RAISED), text.strip())
    text = re.sub(r"\bum(?![a-z])", "µm", re.sub(r"deg(?=[CF]\b)", "°", text))
    return "" if text in ("1", "-") else text.replace("*", "·")


def spelt(unit: Unit) -> str:
    """A product of units, with one slash, and joules for watt-seconds."""
    powers, units = factors(unit), registry()
    if powers.get("second", 0) > 0 and (watts := [name for name in powers if name.endswith("watt")]):
        powers = factors(unit * units(watts[0].replace("watt", "joule")).units / units(watts[0]).units / units.second)

    ordered = sorted(powers.items(), key=lambda pair: "[length]" not in units.get_dimensionality(pair[0]))

    def product(sign: int) -> list[str]:
        own = {units.get_symbol(name).lstrip("Δ"): sign * power for name, power in ordered if sign * power > 0}
        return [symbol + (f"{power:g}".translate(_RAISED) if power != 1 else "") for symbol, power in own.items()]

    above, below = "·".join(product(1)), product(-1)
    return above if not below else f"{above or 1}/" + (f"({'·'.join(below)})" if below[1:] else below[0])
