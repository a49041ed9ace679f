"""What each bit of ``status`` means, and the warnings that it gives."""

from typing import Any, NamedTuple

import numpy as np

from smoothband._base.errors import warn
from smoothband_engine.data import status
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats, Ints


class Flag(NamedTuple):
    """One bit. Its message completes "At 3 of 30 points ..."; without one it gives no warning."""

    mask: int
    meaning: str
    message: str = ""


#: The gravest first: a point is warned of under its gravest flag only.
FLAGS = (
    Flag(status.GROUP_FAILED, "group_failed"),
    Flag(status.MISSING_POINT, "missing_point"),
    Flag(status.OUTSIDE_GROUP, "outside_group"),
    Flag(status.SPARSE, "sparse"),
    Flag(
        status.TOO_FEW_POINTS,
        "too_few_points",
        "the window holds too few distinct values to fit, so the result is NaN. "
        "Widen the bandwidth or lower the order.",
    ),
    Flag(
        status.SINGULAR,
        "singular",
        "the local fit is singular, so the result is NaN. Widen the bandwidth or lower the order.",
    ),
    Flag(status.NO_MASS, "no_mass", "the curve has no mass to normalize, so the result is NaN."),
    Flag(
        status.NOT_CONVERGED,
        "not_converged",
        "an iteration did not converge. Widen the bandwidth or, in npqreg, raise itmax.",
    ),
    Flag(
        status.CLAMPED,
        "clamped",
        "the quantile is clamped to the range of y, and has no standard error.",
    ),
    Flag(
        status.NO_CORRECTION,
        "no_correction",
        "the bias correction could not be fitted, so the robust interval is NaN. "
        "Widen the bandwidth.",
    ),
    Flag(
        status.ONE_CLUSTER,
        "one_cluster",
        "the window holds a single cluster, so standard errors are NaN.",
    ),
    Flag(
        status.NO_VARIANCE,
        "no_variance",
        "a standard error or gradient cannot be estimated from the window, and is NaN.",
    ),
    Flag(
        status.HEAP_AT_CUTOFF,
        "heap_at_cutoff",
        "rows that are tied on or beside the cutoff are unlike their neighbours, so the jump is "
        "doubtful. They may be on the wrong side, or a heap of rounded values; a density leaves "
        'atoms out of its jump. For rows on the cutoff, try at_cutoff="left", "right" or "drop".',
    ),
    Flag(
        status.WANDERING,
        "wandering",
        "the series wanders, as prices do: its errors remember for so long that they cannot be "
        "told from a trend. The curve describes where it went, but no interval for its trend can "
        "be trusted. Consider smoothing its changes.",
    ),
    Flag(
        status.OVERSMOOTHED,
        "oversmoothed",
        "the data contradict the selected bandwidth: it is too wide, so the estimate is biased and "
        'its interval may miss. Use bwselect="adaptive", or in smooth and density a lower adjust.',
    ),
    Flag(
        status.FEW_BEYOND,
        "few_beyond",
        "under five rows are expected beyond the quantile, so it is doubtful. Choose a tau nearer "
        "to 0.5 or, if you gave h, a wider one.",
    ),
    Flag(
        status.MASS_POINT,
        "mass_point",
        "the window holds a mass point: an atom, heaps or coarsely rounded values. The method "
        "takes them for continuous, so its interval may miss. For one column, density handles "
        "atoms and rounding; otherwise fit the rows at an atom apart.",
    ),
    Flag(
        status.CONSTANT_RESPONSE,
        "constant_response",
        "y does not vary in the window, so the interval has no width and is too narrow. Widen the "
        "bandwidth or, if y takes two values, use smooth.",
    ),
    Flag(
        status.DOMINANT_WEIGHT,
        "dominant_weight",
        "a few rows hold nearly all the weight, so the interval is doubtful. Trim the weights.",
    ),
    Flag(
        status.FEW_CLUSTERS,
        "few_clusters",
        "the window holds few clusters, or a few hold most of it, so the interval is doubtful. "
        "smooth and density allow for few clusters, but not for a window that one dominates.",
    ),
    Flag(
        status.AT_BOUND,
        "at_bound",
        "a limit set the bandwidth, and not the selector's criterion. The limit is that of the "
        "search, such as scale_factor_search_lower, or the reach that a far point of eval needs.",
    ),
    Flag(status.INTERPOLATED, "interpolated"),
    Flag(
        status.EXTRAPOLATED,
        "extrapolated",
        "the estimate is extrapolated: the point lies outside the data, or in a wide gap.",
    ),
    Flag(
        status.BANDWIDTH_FALLBACK,
        "bandwidth_fallback",
        "the bandwidth selector found no solution, so a rule of thumb stands in. "
        "Consider passing h.",
    ),
    Flag(
        status.SEVERAL_CROSSINGS,
        "several_crossings",
        "the estimated CDF crosses tau more than once, so the quantile is doubtful.",
    ),
    Flag(
        status.THIN_WINDOW,
        "thin_window",
        "the window holds few rows or few distinct values, so the interval is doubtful.",
    ),
    Flag(
        status.BOUNDARY,
        "boundary",
        "the window passes the boundary of the data. If the support ends there the estimate is "
        "biased: use lpdensity.",
    ),
    Flag(
        status.BANDWIDTH_RAISED,
        "bandwidth_raised",
        "the given bandwidth was raised to take in enough rows. smooth and density raise it only "
        "where no fit is possible; lprobust and kdrobust keep it with bwcheck=None.",
    ),
)
_BY_MASK = sorted(FLAGS)
#: What a flag means for one method, where its usual advice would mislead.
_OWN_MESSAGES = (
    {
        (
            method,
            status.OVERSMOOTHED,
        ): "the data contradict the curve: its window is too wide, so the "
        "estimate is biased and its interval may miss. Try a lower adjust. A derivative needs more "
        "values of x than a few doses have."
        for method in ("smooth", "density", "quantiles")
    }
    | {
        (
            method,
            status.INTERPOLATED,
        ): "the curve is joined between values of x that lie far apart for "
        "its bend, so the interval may miss there. It holds at the values: pass those as eval."
        for method in ("smooth", "quantiles")
    }
    | {
        ("trend", status.WANDERING): "the series stays to one side of its line for very long: it "
        "bends, or it wanders as prices do. The slope describes where it went, but its interval "
        "and p-value are doubtful. smooth shows the shape.",
        ("trend", status.CONSTANT_RESPONSE): "y has no noise, so the interval has no width.",
        ("plane", status.OVERSMOOTHED): "the data contradict the fit: its window is too wide, so "
        "the estimate is biased and its interval may miss. Try a lower adjust, or a smaller h.",
        ("plane", status.EXTRAPOLATED): "the estimate is extrapolated: no rows lie near the point, "
        "or only a lone one.",
        ("plane", status.MASS_POINT): "the window holds a value that many rows share, such as a "
        "zero or a top code. Those rows have no joint density: leave them out, or fit them apart.",
        ("plane", status.NOT_CONVERGED): "the window's likelihood has no maximum, since it holds "
        "too few events. One step towards it stands in. Widen the bandwidth.",
    }
    | {
        (
            "quantiles",
            status.MASS_POINT,
        ): "many rows have one value of y: an atom, or a count or other "
        "coarse scale. The quantile is then a step function of x. The curve keeps to an atom, and "
        "smooths over the steps of a scale.",
    }
)


def flag_attrs() -> dict[str, Any]:
    """Return the CF attributes of ``status``."""
    return {
        "flag_masks": np.array([flag.mask for flag in _BY_MASK], np.int32),
        "flag_meanings": " ".join(flag.meaning for flag in _BY_MASK),
    }


def meanings(value: int) -> str:
    """Spell out one status."""
    return ", ".join(flag.meaning for flag in FLAGS if int(value) & flag.mask)


def as_flags(values: np.ndarray) -> Ints:
    """Return a status as flags again, after xarray has masked or interpolated it."""
    mixed = np.where(values % 1 > 0, status.INTERPOLATED, values)
    return np.where(np.isnan(values), status.MISSING_POINT, mixed).astype(np.int32)


def explain_gaps(arrays: dict[str, Any]) -> None:
    """Turn infinite results into NaN, and give every NaN a status that accounts for it."""
    bits = arrays["status"].astype(np.int32)
    explained = status.MISSING_POINT | status.TOO_FEW_POINTS | status.SINGULAR | status.NO_MASS
    explained |= status.OUTSIDE_GROUP
    for names, cause, others in (
        (("estimate",), status.SINGULAR, status.NOT_CONVERGED),
        (("estimate_bc",), status.NO_CORRECTION, status.CLAMPED),
        (("se", "se_rbc"), status.NO_VARIANCE, status.ONE_CLUSTER | status.SPARSE),
    ):
        explained |= others
        for name in names:
            if name in arrays and (bad := ~np.isfinite(arrays[name])).any():
                arrays[name] = np.where(bad, np.nan, arrays[name])
                bits[bad & (bits & explained == 0)] |= cause
        explained |= cause
    arrays["status"] = bits


def warn_of(bits: np.ndarray, noun: str = "points", *, method: str = "") -> None:
    """Give one warning for each cause."""
    noun = "slopes" if method == "trend" else noun
    if (bits & status.SPARSE).all() and bits.size > 1:
        warn(
            "Every point has too few rows or distinct values nearby, so the density is 0. "
            "Evaluate where the data lie; a variable with few values has shares, and no density. "
            "(status: sparse)"
        )
    left = bits[bits != 0]
    raised = np.count_nonzero(left & status.BANDWIDTH_RAISED)
    for flag in FLAGS if left.size else ():
        hit = left & flag.mask != 0
        count = raised if flag.mask == status.BANDWIDTH_RAISED else np.count_nonzero(hit)
        if count and (message := _OWN_MESSAGES.get((method, flag.mask), flag.message)):
            warn(f"At {count:,} of {bits.size:,} {noun} {message} (status: {flag.meaning})")
        left = left[~hit]


def extrapolated(sample: Sample, points: Floats, h: Floats) -> Ints:
    """Flag points a tenth of a bandwidth outside the data, or half of one from any row."""
    lines, reach = sample.by_segment(points), np.minimum(sample.by_segment(h), sample.range)
    outside = np.maximum(sample.lowest - lines, lines - sample.highest) > reach / 10
    far = outside | (sample.nearest(lines, 1) > reach / 2)
    return far.reshape(points.shape) * status.EXTRAPOLATED
