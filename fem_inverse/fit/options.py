"""The numbers that steer the fit, each with its reason. None is an option of the user's."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TrustRegion:
    """The Levenberg-Marquardt method. Lengths are changes of log a, or of another parameter in its unit."""

    largest: float = 2.0  # Over a factor of e^2 nothing is linear.
    linear: float = 0.05  # A smooth model is linear over so short a step. If one fails, the derivatives are at fault.
    good_gain: float = 0.5  # From this gain ratio on, the region grows.
    shrink: float = 3.0  # A step that fails is shortened by this factor.
    trials: int = 6  # So many failures in a row are a stall.
    smooth: float = 0.2  # The damping is the H^2 norm with this share of the range, so a short step is a smooth one.


@dataclass(frozen=True)
class Smoothness:
    """The hyperprior of the Matern priors of the curves. Amplitudes are standard deviations of log a."""

    order: float = 2.5  # The curves are twice differentiable. A rougher prior was no better, even for steps.
    lengths: tuple[float, float, int] = (0.04, 2.5, 13)  # These shares of the range go from three knots to a line.
    least_amplitude: float = 0.05  # This keeps a band from collapsing where a looks constant.
    amplitude_ratio: float = 1.115  # This is the ratio of neighbouring trials.
    # A linearisation cannot vouch for an amplitude beyond the first number plus the second times the present one.
    most_amplitude: tuple[float, float] = (1.5, 4.0)
    # The density of a prior falls by e for so much expected variation of log a, up and down. So a curve that bends
    # through every one of a few points is not believed (Simpson et al. 2017, Statist. Sci. 32).
    variation: float = 5.0
    usual_odds: float = 3.0  # The log evidence must gain so much to depart from a block's first prior, as for a plunge.
    stiff_degree: int = 5  # A polynomial of this degree follows a smooth a, but not the noise of its data.
    level: float = 3.0  # This is the deviation of a curve's mean about its first value: for a, a factor of 400 at 95 %.
    plunge: float = 10.0  # This is the deviation of log a between two phases, where e^-10 is as good as zero.


@dataclass(frozen=True)
class Knots:
    """The placing of the knots of the curves."""

    splines: int = 80  # More change no figure, since noise hides any finer detail.
    table: int = 801  # A curve's table has so many rows, which are ten between two knots.
    padding: float = 0.005  # A table reaches beyond the solution by this share of its range.
    in_a_gap: float = 0.2  # This is the density of the knots in a gap of the measured values, against 1 elsewhere.
    # u spans decades if the data resolve values that are smaller than the greatest by the first factor, with noise
    # that is smaller by the second. A few rows may lie further down, as one in so many does.
    decades: tuple[float, float] = (50.0, 8.0)
    step: float = 0.2  # A history that changes by this share of its range from one knot to the next has a step.


@dataclass(frozen=True)
class NoiseEstimation:
    """The estimation of the noise."""

    # The priors and the noise are chosen in turn at most so often. Correlation and wiggles part slowly.
    sweeps: int = 8
    settled: float = 0.05  # A relative change of the noise that is smaller would not show in the band.
    borrowed: float = 2.0  # A data set takes so many degrees of freedom from the others, whose noise is alike to e^0.5.
    too_few: int = 5  # No fit leaves enough of so few rows to tell the noise. They are taken at their word.
    lasting: float = 0.15  # A correlation over a greater share of a series cannot be told from an error of the model.
    # Correlated noise is that of no filter, of one, or of a smooth one. The evidence chooses among them.
    orders: tuple[int, ...] = (1, 2, 12)
    probes: int = 16  # So many random columns stand for all that the fit may have taken from the residual.
    tempering: float = 0.3  # The linearised model gets about this share wrong of the misfit that a step is to remove.
    independent: int = 500  # A smooth error of the rough model averages out over no more than so many rows.


@dataclass(frozen=True)
class Accuracy:
    """The accuracy of the discretisation. Tolerances are errors of u, as shares of its range."""

    rough: float = 2e-3  # This is the tolerance of a time step of the rough model.
    newton: float = 0.02  # Newton's method may leave this share of the tolerance, so that predictions are smooth in p.
    # The tolerance of the accurate model is the noise, kept within the last two of these. It is tightened down to the
    # first, at which the tables of A and E begin to show.
    tolerances: tuple[float, float, float] = (1e-6, 3e-5, 1e-3)
    most_exact: float = 2e6  # Up to so many nodes times parameters, exact derivatives take under a minute.
    # Even at a singular corner, quadratic elements leave no more of the error of linear ones.
    corner_gain: float = 0.35
    negligible: float = 0.35  # A shift of so many standard deviations widens the band by 6 %.
    # A smaller relative change of a is not worth a step or a finer mesh, however clean the data.
    precision: float = 3e-4
    safety: float = 3.0  # The estimates of the error are good to about a factor of two, so this multiple is beyond it.
    outdated: float = 0.03  # Once a prediction has moved by this share of the range, its error is estimated anew.
    mushy_zone: float = 0.04  # A peak of capacity is spread by this share of the range to each side: a few nodes.


TRUST_REGION = TrustRegion()
SMOOTHNESS = Smoothness()
KNOTS = Knots()
NOISE = NoiseEstimation()
ACCURACY = Accuracy()
