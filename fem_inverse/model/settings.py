"""The options of a reconstruction, and their checks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..arrays import Array
from ..errors import InputError, located, quoted, unknown
from .quantity import Quantity, QuantityLike, as_quantity, finite_number

Path = ArrayLike | Callable[[Array], ArrayLike]
FLAW_KINDS = ("offset", "gain", "place", "lag", "drift", "clock", "initial", "loss", "storage", "film", "discrepancy")


class GivenCurve(NamedTuple):
    """An observation curve that the user has given, with the least slope `kappa` of u to accept along it."""

    points: Path
    kappa: float | None


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to reconstruct a(u), the conductivity or diffusivity as a function of the temperature or concentration u.

    These are the tables [reconstruction] and [curve] of a problem file. `Problem` says what a quantity is.

    Parameters
    ----------
    method
        "auto", "least-squares", "fixed-point", "trace-flux", "trace-pde" or "trace-mixed".
    start
        The first guess of a, as a quantity of u. By default it is the constant that fits best.
    known
        One known value of a, as the pair (u, a).
    below, above
        a at values of u below and above those of the data, as quantities of u.
    max_iterations
        The most iterations. A fit has a rough stage and an accurate one, and each may take so many. An iteration
        that gains little counts as several if it is costly.
    formula
        A form of a to fit, such as "a0*exp(b*u)", whose parameters are among the problem's `unknowns`.
    curve
        The path along which "fixed-point" reads the final u, which must only rise or only fall there: the corners of
        a polyline, or a function that gives the point for each s from 0 to 1. By default paths are found from the data.
    curves
        Several paths to pool, in place of `curve`. Each may be a dict of its "points" and its own "kappa".
    kappa
        The least slope of the final u along a path to accept, with the length of the path counted as 1.
    sensor
        The place whose readings over time the trace methods use. By default it is that with the widest range of them.
    max_seconds
        A time limit. The reconstruction stops after so many seconds, and gives its latest iterate as not converged.
    flaws
        The flaws of the rig that a fit looks for: "usual" for all the kinds, "none" to take the inputs as exact, or a
        list among "offset", "gain", "place", "lag", "drift", "clock", "initial", "loss", "storage", "film" and
        "discrepancy".

    References
    ----------
    docs/guide.md, "Choosing a method"; docs/problem-file.md, "Keys". The methods "fixed-point" and "trace-..." are
    after Kaltenbacher and Rundell, arXiv:2101.06696.
    """

    method: str = "auto"
    start: QuantityLike | None = None
    known: tuple[float, float] | None = None
    below: QuantityLike | None = None
    above: QuantityLike | None = None
    max_iterations: int = 50
    formula: QuantityLike | None = None
    curve: Path | None = None
    curves: Sequence[Path | Mapping[str, Any]] = ()
    kappa: float | None = None
    sensor: ArrayLike | None = None
    max_seconds: float | None = None
    flaws: str | Sequence[str] = "usual"

    def __post_init__(self) -> None:
        """Refuse any option that is not valid."""
        if finite_number(self.max_iterations, "max_iterations", positive=True) % 1:
            raise InputError("max_iterations must be a whole number")
        limits.require_at_most(self.max_iterations, limits.ITERATIONS, "iterations")
        if self.max_seconds is not None:
            finite_number(self.max_seconds, "max_seconds", positive=True)
        if self.known is not None:
            if not isinstance(self.known, Sequence) or len(self.known) != 2:
                raise InputError("known must be a pair (u, a)")
            finite_number(self.known[0], "known.u")
            finite_number(self.known[1], "known.a", positive=True)
        if self.kappa is not None:
            finite_number(self.kappa, "kappa", positive=True)
        if len(self.paths) > 1 and self.curve is not None:
            raise InputError("give either `curve` or `curves`")
        for name in ("start", "below", "above"):
            self.function(name)
        self.flaw_kinds  # noqa: B018  (Listing the kinds refuses one that is not known.)

    @property
    def flaw_kinds(self) -> tuple[str, ...]:
        """The kinds of flaw that are looked for."""
        kinds = self.flaws
        if isinstance(kinds, str):
            kinds = {"usual": FLAW_KINDS, "none": ()}.get(kinds, [kinds])
        if not isinstance(kinds, list | tuple | set | frozenset):
            raise InputError(
                f'flaws must be "usual", "none", or a list such as ["offset", "loss"], not {quoted(kinds)}'
            )
        for kind in kinds:
            if kind not in FLAW_KINDS:
                with located("flaws"):
                    raise unknown("kind", str(kind), [*FLAW_KINDS, *(["usual", "none"] * isinstance(self.flaws, str))])
        return tuple(kind for kind in FLAW_KINDS if kind in kinds)

    @property
    def paths(self) -> list[GivenCurve]:
        """All the given curves. `kappa` holds for those without their own."""
        if not isinstance(self.curves, Sequence | np.ndarray) or isinstance(self.curves, str):
            raise InputError("curves must be a list of curves")
        paths = [] if self.curve is None else [GivenCurve(self.curve, self.kappa)]
        for number, entry in enumerate(self.curves):
            with located(f"curve {number + 1}"):
                paths.append(_as_curve(entry, self.kappa))
        return paths

    def function(self, name: str) -> Quantity | None:
        """Return the option "start", "below" or "above" as a function of u, or None if it is not given."""
        value = getattr(self, name)
        return None if value is None else as_quantity(value, "u", name)


def _as_curve(entry: Path | Mapping[str, Any], default_kappa: float | None) -> GivenCurve:
    """Check one entry of `curves`, which is a path, or a dict of its "points" and its "kappa"."""
    if not isinstance(entry, Mapping):
        return GivenCurve(entry, default_kappa)
    invalid_keys = entry.keys() - GivenCurve._fields
    if invalid_keys:
        raise unknown("key", invalid_keys.pop(), GivenCurve._fields)
    if "points" not in entry:
        raise InputError("the key `points` is missing")
    if entry.get("kappa") is None:
        return GivenCurve(entry["points"], default_kappa)
    return GivenCurve(entry["points"], finite_number(entry["kappa"], "kappa", positive=True))
