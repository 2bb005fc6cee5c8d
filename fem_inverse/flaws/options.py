"""The numbers that steer the search for flaws, each with its reason. The usual sizes stand with the flaws' classes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FlawPrior:
    """The prior on the flaws, and on a curve beside them. Odds are natural logarithms unless they are called odds."""

    odds: float = 0.25  # One rig in five has any one class of flaw.
    levels: tuple[float, ...] = (1.0, 3.0, 9.0)  # A flaw's standard deviation is one of these times its usual size.
    level_shares: tuple[float, ...] = (0.7, 0.23, 0.07)  # So the tail falls as that of a Cauchy distribution does.
    # A curve is the best of many, and gains so much log evidence over a true constant in about one case of thirty.
    curve_cost: float = 2.0
    # The amplitude of a curve is tuned along it, which gains about so much log evidence for each degree of freedom.
    wiggle_cost: float = 0.25
    # The density of the total variation v of log a is (1 + v / variation)^-2. Its tail leaves room for many decades.
    variation: float = 1.0


@dataclass(frozen=True)
class Beam:
    """The extent of the search."""

    width: int = 6  # So many submodels of each size are extended, for each background.
    narrow_width: int = 2  # So many suffice outside the window, if there is no misfit to explain. That halves the cost.
    depth: int = 6  # A beam adds at most so many hypotheses.
    window: float = 9.0  # One whose log probability is so far below the best counts for nothing (Occam's window).
    lead: float = 3.0  # One that is within so much of the best carries weight, and is always extended.
    draws: int = 100  # So many stand for all the submodels that were only screened.


@dataclass(frozen=True)
class Admission:
    """What it takes for a fit to take in a flaw. Costs are log odds."""

    first_cost: float = 1.5  # With this and the next, about one sound rig in a hundred is blamed.
    cost: float = 0.5  # Each hypothesis costs so much.
    # A linearisation far from the answer, or with another noise, may understate the gain of a refit by so much.
    slack: float = 5.0
    slack_of_a_constant: float = 20.0  # Its flaws may move a by a tenth or more from where it was linearised.
    trifle: float = 0.1  # A flaw below this share of its usual size is as small as the error of a simulation.
    # The search ends after so many refits that do not converge, or do worse than no flaw. So a hopeless one ends soon.
    failures: int = 2
    refits: int = 8  # Most rigs need one or two. A large flaw is approached in several, each linearised nearer to it.


PRIOR = FlawPrior()
BEAM = Beam()
ADMISSION = Admission()
