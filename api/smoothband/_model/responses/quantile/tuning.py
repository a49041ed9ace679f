"""The constants of `quantiles`."""

from dataclasses import dataclass

from smoothband._base.tuning import Tuning


@dataclass(frozen=True)
class QuantileWindowTuning(Tuning):
    """The limits on a quantile's selected bandwidth."""

    #: The rows in a window, below which one Newton step is far from the check loss's minimum.
    least_rows: int = 16
    #: The rows beyond the quantile in a window.
    least_beyond: float = 2.0
    #: h is at most this multiple of the centre's, whose bends the noise in a tail may hide.
    most_wider: float = 1.25
    #: Under shared noise, h is at least this share of the centre's or the scale's.
    least_if_shared: float = 0.9


@dataclass(frozen=True)
class QuantilePilotTuning(Tuning):
    """The exact local quantiles from which the working response starts."""

    #: The rows in a pilot's window.
    least_rows: int = 16
    #: The rows beyond its quantile.
    least_beyond: float = 8.0
    #: The bandwidths between a pilot's points, along which it is a straight line.
    step: float = 0.6
    #: It is fitted at each of a few values, if its bandwidth spans under this many of some gap.
    most_gaps: float = 2.3
    #: The rows at each end of x among which a pilot is level, or it would pass through them.
    outermost_rows: int = 6
    #: The scale is this quantile of the distances from the centre.
    scale_quantile: float = 0.7
    #: A distance counts as at least this share of the usual one, which keeps its log finite.
    least_distance: float = 0.02
    #: A row's side of the pilot is blurred over this share of Hall and Sheather's step.
    blur: float = 0.5


@dataclass(frozen=True)
class SparsityTuning(Tuning):
    """One over the density of the noise at a quantile, which scales its standard error."""

    #: Its windows are this multiple of the curve's, since it is much the noisier of the two.
    wider: float = 2.0
    #: The distance between its points, in its own bandwidths.
    step: float = 0.8
    #: The degrees of freedom that the sparsity of all rows lends to a window's.
    lent_df: float = 10.0
    #: The least degrees of freedom of an interval.
    least_df: float = 5.0


@dataclass(frozen=True)
class QuantileTermsTuning(Tuning):
    """The pilot's linear terms."""

    #: Huber's corner, in median absolute residuals, for the terms' effect on the centre.
    corner: float = 1.5
    #: The terms move the log of the scale by at most this, which far controls would pass.
    most_log_scale: float = 2.0
    #: Newton's steps towards each quantile's own coefficients, before the last one.
    newton_steps: int = 2


@dataclass(frozen=True)
class QuantileTiesTuning(Tuning):
    """Tied values of y."""

    #: The rows of a window that may share a value by chance.
    by_chance: int = 4
    #: An atom has at least this share of the rows.
    atom_share: float = 0.05
    #: It also has this multiple of the rows of its four nearest values.
    atom_ratio: float = 3.0
    #: A value with this share of the rows is an atom, whatever its neighbours have.
    always_atom: float = 0.25
    #: A tied value is flagged once it stands for this many standard deviations of the noise.
    coarse: float = 0.35
    #: A window is flagged once this share of its rows lie on an atom.
    many_on_atom: float = 0.1


WINDOW = QuantileWindowTuning()
PILOT = QuantilePilotTuning()
SPARSITY = SparsityTuning()
TERMS = QuantileTermsTuning()
TIES = QuantileTiesTuning()
