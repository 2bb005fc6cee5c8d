"""The table of the flaws, and the prior on which of them a rig has and how large they are.

Each class of flaws is present with some odds. Its size is then Gaussian, with a deviation that is the usual size times
one of a few levels. That mixture has the heavy tail of real rigs, most of which are good and some of which are not.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .flaw import Flaw, Flaws, bounds_of, places_of
from .of_inputs import BoundaryOffset, Clock, InitialOffset, Size
from .of_sensors import Drift, Gain, Lag, Offset, Place
from .of_the_body import Film, Loss, Storage
from .options import PRIOR
from .rig import Rig
from .smooth import Discrepancy, SmoothFlaw, UnevenStart

FLAWS: tuple[type[Flaw], ...] = (
    *(Offset, Gain, Place, Lag, Drift),
    *(BoundaryOffset, Size, Clock, InitialOffset, UnevenStart),
    *(Loss, Storage, Film),
    Discrepancy,
)


class FlawHypothesis(NamedTuple):
    """The hypothesis that a rig has some `flaws`, at one `level` of their usual sizes.

    They are then  level * factor @ (standard normal).  The `pattern` names the hypothesis whatever its level.
    """

    pattern: tuple
    flaws: Sequence[Flaw]
    factor: Array
    level: float
    log_odds: float

    @property
    def key(self) -> tuple:
        """What identifies it from one fit to the next."""
        return self.pattern, self.level

    @property
    def has_one_size(self) -> bool:
        """Whether all its flaws are alike."""
        return self.factor.shape[1] == 1

    @property
    def is_discrepancy(self) -> bool:
        """Whether it says that the flaw is of no known kind."""
        return isinstance(self.flaws[0], Discrepancy)


@dataclass(frozen=True, eq=False)
class Catalogue:
    """All the `flaws` that some rigs may have."""

    flaws: Sequence[Flaw]

    @classmethod
    def of(cls, rigs: Sequence[Rig], kinds: Sequence[str]) -> "Catalogue":
        """List the flaws of some kinds. A sensor that serves in several rigs errs once."""
        flaws: dict[str, Flaw] = {}
        for each, (number, rig) in product(FLAWS, enumerate(rigs, 1)):
            problem = (rig.experiment.problem.name or f"problem {number}") if len(rigs) > 1 else ""
            for flaw in each.of(rig) if each.kind in kinds else ():
                if flaw.identity in flaws:
                    flaws[flaw.identity] = flaws[flaw.identity].joined(flaw)
                elif 0 < flaw.usual < np.inf:
                    flaws[flaw.identity] = replace(flaw, problem=problem)
        return cls(list(flaws.values()))

    @cached_property
    def places(self) -> dict[Flaw, slice]:
        """The place of each flaw's parameters among those of all."""
        return places_of(self.flaws)

    @cached_property
    def bounds(self) -> Array:
        """A row of lower bounds on those, and one of upper bounds."""
        return bounds_of(self.flaws)

    @property
    def size(self) -> int:
        """The number of all the parameters."""
        return self.bounds.shape[1]

    @cached_property
    def hypotheses(self) -> list[FlawHypothesis]:
        """All the hypotheses, with factors that have a row for each parameter."""
        hypotheses = []
        for each in FLAWS:
            groups = [group for group in self._patterns([flaw for flaw in self.flaws if type(flaw) is each]) if group]
            for group in groups:
                for name, flaws, factor in group:
                    pattern = name, *(flaw.identity for flaw in flaws)
                    for level, share in zip(PRIOR.levels, PRIOR.level_shares, strict=True):
                        log_odds = float(np.log(PRIOR.odds * share / len(groups) / len(group)))
                        hypotheses.append(FlawHypothesis(pattern, flaws, factor, level, log_odds))
        return hypotheses

    @cached_property
    def candidates(self) -> list[FlawHypothesis]:
        """The hypotheses that a search combines, which are all but the discrepancies."""
        return [each for each in self.hypotheses if not each.is_discrepancy]

    @cached_property
    def log_odds(self) -> Array:
        """The log prior odds of each candidate."""
        return np.array([each.log_odds for each in self.candidates])

    @cached_property
    def patterns(self) -> Array:
        """The factors of the candidates side by side, once for all the levels."""
        return np.hstack([np.zeros((self.size, 0)), *{each.pattern: each.factor for each in self.candidates}.values()])

    @cached_property
    def pattern_columns(self) -> dict[tuple, Array]:
        """The columns that each pattern has among those."""
        sizes = {each.pattern: each.factor.shape[1] for each in self.candidates}
        ends = np.cumsum(list(sizes.values()), dtype=int)
        return {pattern: np.arange(end - size, end) for (pattern, size), end in zip(sizes.items(), ends, strict=True)}

    @cached_property
    def pattern_bounds(self) -> Array:
        """A row of lower bounds on the weights of those columns, and one of upper bounds."""
        is_used = self.patterns > 0
        lower, upper = self.bounds[..., None] / np.where(is_used, self.patterns, 1)
        return np.array([lower.max(0, initial=-np.inf, where=is_used), upper.min(0, initial=np.inf, where=is_used)])

    @cached_property
    def candidates_by_size(self) -> list[tuple[Array, Array]]:
        """For each number of columns: the numbers of the candidates with so many, and a row of columns for each."""
        columns = [self.pattern_columns[each.pattern] for each in self.candidates]
        sizes = np.array([len(each) for each in columns])
        groups = [np.flatnonzero(sizes == size) for size in np.unique(sizes)]
        return [(numbers, np.array([columns[number] for number in numbers])) for numbers in groups]

    @cached_property
    def same_pattern(self) -> Array:
        """For each pair of candidates, whether they differ only in their level."""
        firsts = np.array([self.pattern_columns[each.pattern][0] for each in self.candidates])
        return firsts[:, None] == firsts

    def drawn(self, random: np.random.Generator) -> list[FlawHypothesis]:
        """Draw from the prior which flaws a rig has: at most one hypothesis of each class."""
        drawn = []
        for each in FLAWS:
            own = [hypothesis for hypothesis in self.hypotheses if type(hypothesis.flaws[0]) is each]
            odds = np.exp([*(hypothesis.log_odds for hypothesis in own), 0.0])
            choice = random.choice(len(odds), p=odds / odds.sum())
            if choice < len(own):
                drawn.append(own[choice])
        return drawn

    def block(self, hypotheses: Sequence[FlawHypothesis]) -> Flaws:
        """Return the block of p for the flaws of some hypotheses."""
        flaws = [flaw for flaw in self.flaws if any(flaw in each.flaws for each in hypotheses)]
        return Flaws(flaws, np.hstack([each.level * each.factor for each in hypotheses])[self.rows(flaws)])

    def rows(self, flaws: Sequence[Flaw]) -> Array:
        """Return the numbers of the parameters of some flaws."""
        return np.r_[tuple(self.places[flaw] for flaw in flaws)]

    def _patterns(self, flaws: Sequence[Flaw]) -> Iterator[list[tuple[object, Sequence[Flaw], Array]]]:
        """Yield the ways in which the flaws of one class may occur, in groups that are equally likely.

        Any one may occur alone. Those that come together may also occur all at once, or with one size for a family.
        """
        identity = np.eye(self.size)
        if flaws and isinstance(flaws[0], SmoothFlaw):
            columns = identity[:, self.rows(flaws)]
            yield [
                (corner, flaws, columns * np.concatenate([flaw.deviations(corner) for flaw in flaws]))
                for corner in flaws[0].corners
            ]
            return
        yield [("alone", [flaw], identity[:, self.places[flaw]]) for flaw in flaws]
        if len(flaws) > 1 and flaws[0].come_together:
            yield [("each", flaws, identity[:, self.rows(flaws)])]
            names = dict.fromkeys(flaw.family for flaw in flaws if flaw.family)
            families = [[flaw for flaw in flaws if flaw.family == name] for name in names]
            families = [each for each in families if len(each) > 1 and _can_move_alike(each)]
            yield [("alike", each, identity[:, self.rows(each)].sum(axis=1)[:, None]) for each in families]


def _can_move_alike(flaws: Sequence[Flaw]) -> bool:
    """Tell whether the bounds of some flaws leave room for a common size. Those of sensors on opposite faces do not."""
    lower, upper = bounds_of(flaws)
    return bool(upper.min() - lower.max() >= 1)
