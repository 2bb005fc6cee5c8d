"""What can go wrong: errors, which stop a run, and notices, which qualify its answer."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .inverse.result import Result

ALIASES = {"conductivity": "coefficient", "diffusivity": "coefficient"}  # which spelling alone would not suggest


class FemInverseError(Exception):
    """The base of `InputError` and `ConvergenceError`, the errors that the library raises on purpose.

    Attributes
    ----------
    args
        The message, which `str(error)` gives too.

    References
    ----------
    docs/python.md, "Errors".
    """


class InputError(FemInverseError, ValueError):
    """The input is refused, or the conditions of the method do not hold for it. It is a `ValueError` too.

    Attributes
    ----------
    args
        The message, which `str(error)` gives too. It begins with the file or the key at fault, where that is known.

    References
    ----------
    docs/python.md, "Errors"; docs/problem-file.md says what input is accepted.
    """


class Inapplicable(InputError):
    """The conditions of a method do not hold. The message is the `obstacle`, followed by the `advice` as it stands."""

    def __init__(self, obstacle: str, advice: str = "") -> None:
        super().__init__(obstacle + advice)
        self.obstacle = obstacle
        self.advice = advice


class CurveRefused(Inapplicable):
    """The user's own observation curve fails its checks, which no fallback to another method may hide."""


class OutOfReach(Inapplicable):
    """No a(u) brings the model near the data, so some other input is wrong."""


class ConvergenceError(FemInverseError):
    """A reconstruction or a forward solution did not converge.

    Parameters
    ----------
    message
        What went wrong, which `str(error)` gives.
    result
        It is kept under the same name.

    Attributes
    ----------
    result
        The last iterate as a `Result`, whose verdict is "unusable"; or None if there is none, as from `simulate`.

    References
    ----------
    docs/python.md, "Errors".
    """

    def __init__(self, message: str, result: Result | None = None) -> None:
        super().__init__(message)
        self.result = result


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a reconstruction. It is a `KeyboardInterrupt`, and no `FemInverseError`.

    Before the first iterate there is nothing to keep, and a plain `KeyboardInterrupt` is raised.

    Attributes
    ----------
    result
        The last iterate as a `Result`, whose verdict is "unusable".

    References
    ----------
    docs/python.md, "Errors".
    """

    def __init__(self, result: Result) -> None:
        super().__init__()
        self.result = result


@dataclass(frozen=True)
class Notice:
    """A warning: a stable `code` for programs and a `message` for people.

    Its `weight` is "note", "doubt" or "fatal", and its `remedy` is the thing to do about it. Where they are empty, the
    usual ones for its code hold. One that is `about` a file or an input keeps that `subject` apart from its
    `statement`, so that equal statements can be merged.
    """

    code: str
    message: str
    weight: str = ""
    remedy: str = ""
    subject: str = field(default="", compare=False, repr=False)
    statement: str = field(default="", compare=False, repr=False)

    def about(self, subject: str) -> Notice:
        """Return this warning with the file or the input that it concerns named in front."""
        return replace(self, message=f"{subject}: {self.message}", subject=subject, statement=self.message)

    def as_dict(self) -> dict[str, str]:
        """Return the entry that report.json has for this warning."""
        return {"code": self.code, "message": self.message, "weight": self.weight, "remedy": self.remedy}


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` in front of the message of any input error raised inside."""
    try:
        yield
    except InputError as error:
        if not str(place):
            raise
        if isinstance(error, Inapplicable):
            raise type(error)(f"{place}: {error.obstacle}", error.advice) from None
        raise type(error)(f"{place}: {error}") from None


def quoted(text: object, limit: int = 60) -> str:
    """A user's text as it appears in a message: in quotes, escaped and cut short."""
    text = str(text)
    return repr(text if len(text) <= limit else text[:limit] + "...")


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def unknown(kind: str, name: str, valid: Iterable[str]) -> InputError:
    """The error for a name that is not among the valid ones, with the nearest of those."""
    names = list(valid)
    folded = {other.casefold(): other for other in names}
    folded = {alias: meant for alias, meant in ALIASES.items() if meant in names} | folded
    nearest = difflib.get_close_matches(name[:100].casefold(), folded, n=1, cutoff=0.5)
    hint = f"; did you mean {quoted(folded[nearest[0]])}?" if nearest else "."
    listed = ", ".join(map(quoted, names[:40])) + (", ..." if len(names) > 40 else "")
    return InputError(f"unknown {kind} {quoted(name)}{hint} Valid: {listed or 'none'}")


def first_few(numbers: Iterable[object], limit: int = 10) -> str:
    """The first few of a list, as of row numbers."""
    listed = [str(number) for number in numbers]
    return ", ".join(listed[:limit]) + (f" and {len(listed) - limit} more" if len(listed) > limit else "")
