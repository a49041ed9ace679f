"""Limits on the size of a request, set well above real use and checked before allocating."""

#: Polynomial order, in any one variable.
ORDER = 15
#: Monomials in a basis of several columns.
BASIS = 500
#: Evaluation points in a default grid.
GRID = 100_000_000
#: Estimates in a result in memory, over all its series, groups and quantiles. Each takes 90 bytes.
ESTIMATES = 100_000_000
#: Evaluation points of a surface or a joint density.
PLANE_POINTS = 1_000_000
#: Points that an integrated MSE averages over.
IMSE_POINTS = 100_000
#: Evaluation points with ``cov`` or ``band``.
COVARIANCE_POINTS = 5_000
#: Entries in ``influence``, in ``cov``, in the cluster totals behind ``cov``, or in a formula's
#: computed columns.
ENTRIES = 250_000_000
#: Steps of the integral behind ``normalize``.
NODES = 10_000_000
#: Rows that are each weighed against all the others, where no faster way serves.
QUADRATIC_ROWS = 100_000
#: Past that, rows times the combinations of the columns other than two continuous ones.
BOXED_ROWS = 2_000_000
#: Rows in a cross-validation with ``do_full_integral``, whose cost grows with their cube.
CUBIC_ROWS = 10_000
#: Combinations of the levels of ``by``.
GROUPS = 200_000
#: The same on partitions, where each group is a task in every round.
PARTITIONED_GROUPS = 2_000
#: Distinct times of one group that are gathered from partitions, to look for serial errors.
GATHERED_TIMES = 1_000_000
#: Pairs of two ways' clusters whose totals are gathered from partitions, unless each is one row.
GATHERED_PAIRS = 1_000_000
#: Sums that are gathered from partitions, for the normal equations of fixed effects.
GATHERED_SUMS = 50_000_000
#: Rows that ``fweights`` stand for, in memory or in one partition.
REPEATED_ROWS = 200_000_000
#: Levels of the categorical controls other than the one with the most.
OTHER_LEVELS = 10_000
#: Panels that ``row`` and ``col`` make in a plot.
FACETS = 60
#: Levels of a categorical column.
LEVELS = 2_000
#: Vectors of degrees in an exhaustive search.
CANDIDATES = 2_000


def check(what: str, size: int, limit: int, remedy: str) -> None:
    """Refuse a size past its limit."""
    if size > limit:
        raise ValueError(f"{what} is {size:,}, over the limit of {limit:,}. {remedy}")
