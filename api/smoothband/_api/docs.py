"""Descriptions of the parameters that estimators share, written once for all docstrings."""

import re
from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

SHARED = {
    "data": """data : DataFrame, Dataset or dict, optional
    A pandas, polars or dask frame, or an xarray Dataset, whose columns the data arguments name.
by : array_like, str or list of them, optional
    Group labels. Each group is fitted on the same grid, along a dimension for each column.
chunks : int or "auto", optional
    Return a lazy Dataset, in chunks of this many points. So does a dask array as ``eval``.""",
    "inference": """level : float, default 0.95
    Confidence level; 95 means the same.
cov : bool, default False
    Add ``cov`` and ``cov_rbc``, the covariances across points.
band : bool, default False
    Add the uniform band ``band_rbc``, its ``band_critical``, and the ``cov_rbc`` behind it.
seed : int, default 0
    Seed of the random draws.""",
    "weights": """weights : array_like or str, optional
    Sampling weights, like Stata's pweights: non-negative, and their scale does not matter. Rows of
    weight 0 are dropped.
fweights : array_like or str, optional
    Frequency weights: how many identical rows each row stands for. The result is that of the
    repeated rows. Counts passed as ``weights`` would give errors that are far too large.""",
    "survey": """survey : Survey, optional
    The design of a survey, in place of ``weights`` and ``cluster``: its strata and units, or its
    replicate weights. ``by`` and missing values give estimates for a subpopulation.""",
    "front_grid": """eval : array_like, optional
    Where to evaluate. By default, points that cover the data, lie closer where rows crowd, and
    leave out stray far values. With ``by``, a group is NaN outside its own range. On a plane, a
    dict of two axes or a frame of points.
neval : int, optional
    The size of the default grid. Without it there are 200 points, and more wherever a step would
    be over a third of the bandwidth.""",
    "adjust": """adjust : float or list of float, default 1
    Multiplies the selected bandwidth. Above 1, points that the data contradict get the status
    ``oversmoothed``. A list adds the dimension ``adjust``. Not with ``h``.""",
    "controls": """controls : array_like, DataFrame, str or list of them, optional
    Columns that enter linearly, and are held at their means. Text and categorical columns are
    fixed effects, and may have many thousands of levels. Rows that are alone in their level
    are dropped, with a warning.""",
    "robust": """robust : bool, default False
    Set aside the rows whose y is wild, and draw in the far ones. ``n_set_aside`` counts them. With
    skewed noise the estimate is then nearer to the median than to the mean.""",
    "per": """per : str, duration or float, optional
    The unit of x in a slope: "century", "decade", "year", "month", "week", "day" or "hour", or a
    length. By default that is a day for dates, and otherwise 1.""",
    "season": """season : {"year", "week", "day"}, duration, float or list of them, optional
    The period of a season, which is fitted apart. The curve is then the trend.""",
    "cutoff": """cutoff : float, date or list of them, optional
    Fit the rows below this x apart from the others. ``ds.smoothband.jump()`` then gives the
    right limit less the left. Several cutoffs give it the dimension ``cutoff``.
at_cutoff : {"right", "left", "drop"}
    Where the rows on the cutoff go. A row that misses it only by floats' rounding is on it.""",
    "dim": """dim : str, optional
    Fit each series of a DataArray, or of a Dataset's variables, along this dimension. The result
    keeps the other dimensions, and is lazy if the cube is.""",
    "period": """period : float, duration or {"year", "week", "day"}, optional
    x lies on a circle of this length, such as 360 for a direction or 24 for an hour, and the curve
    meets itself. Dates are placed within the period: in hours for ``"day"``, and else in days.""",
    "errors": """cluster : array_like, str or list of two, optional
    Labels of rows whose errors may be correlated. Two columns are two ways of clustering.
errors : {"auto", "independent", "serial"}
    By default, noise that the rows at one x share is found and allowed for, as is the grain of a
    large sample. Without ``cluster`` so is memory: along x, if that holds times or numbers their
    steps, or else along ``time``. ``attrs["errors"]`` says what was assumed.
time : array_like or str, optional
    The dates or numbers along which errors may have memory, where x is something else, such as
    the day's temperature. With ``period``, dates given as x serve.""",
    "aspect": """aspect : "equal", optional
    On a plane, select one bandwidth for both columns, as a map needs.""",
    "cluster": """cluster : array_like or str, optional
    Labels of rows that were sampled together, such as households or villages.""",
    "two_ways": """cluster : array_like, str or list of two, optional
    Labels of rows that were sampled together. Two columns are two ways of clustering.""",
    "adaptive": """``"adaptive"`` lets the bandwidth follow the data. Where the data contradict
another selector's bandwidth, the status is ``oversmoothed``.""",
    "h_b": """h : float, array_like or Dataset, optional
    The bandwidth: one number, one for each point, or a selector's result. Selected by default.
b : float or array_like, optional
    The bandwidth of the bias estimate, ``h / rho`` by default.
rho : float, default 1
    The ratio ``h / b``. With 0, ``b`` is the selector's own.""",
    "nprobust": """The method is that of Calonico, Cattaneo and Farrell (2018), "On the effect of
bias estimation on coverage accuracy in nonparametric inference", and (2019), "nprobust:
Nonparametric kernel-based estimation and robust bias-corrected inference".""",
    "bwcheck": """bwcheck : int or None, default 21
    Bandwidths are raised to reach this many rows. None sets no floor.
imsegrid : int, default 30
    The number of points that ``"imse-dpi"`` averages over.""",
}


def documented(**own: str) -> Callable[[Function], Function]:
    """Replace each line ``{name}`` of a docstring by the shared or given text of that name."""
    texts = SHARED | own

    def expand(match: re.Match[str]) -> str:
        return "\n".join(match[1] + line for line in texts[match[2]].splitlines())

    def decorate(function: Function) -> Function:
        while function.__doc__ and re.search(r"(?m)^ *\{\w+\}$", function.__doc__):
            function.__doc__ = re.sub(r"(?m)^( *)\{(\w+)\}$", expand, function.__doc__)
        return function

    return decorate
