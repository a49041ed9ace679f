"""Descriptions of the parameters that `npqreg`, `npcdist` and `npcdistbw` share."""

from smoothband._api.docs import SHARED

IN_MEMORY = SHARED["data"].replace("pandas, polars or dask", "pandas or polars")
DATA = """y : array_like or str
    The numeric response; or, without ``x``, a formula such as ``"y ~ a + factor(b) + ordered(c)"``.
x : array_like, DataFrame, str or list of str, optional
    The columns. An ordered categorical is ordered; another categorical, string or bool is
    unordered; a number or a time is continuous.
weights : array_like or str, optional
    Sampling weights, like Stata's pweights: non-negative, and their scale does not matter. They
    weigh each row in every fit and in the cross-validation. Rows of weight 0 are dropped."""
ESTIMATE = """eval : DataFrame, dict or array_like, optional
    The rows of x to evaluate at; the data's by default. A row with a missing value gives NaN.
neval : int, optional
    In place of ``eval``, a grid of this many points along the first continuous column, which
    leaves out stray far values. The other columns are held at their median or mode.
gradients : bool, default False
    Add ``gradient`` and ``gradient_se``: slopes in continuous columns, contrasts in the others.
vce : {"sandwich", "asymptotic"}
    The standard errors. ``"asymptotic"`` gives those of R's np."""
OPTIONS = """bw : list or Dataset, optional
    Bandwidths for y and then each column, or a result of these three functions, which brings its
    kernels, bounds and degrees too. The estimators use it as it is; the selector starts from it.
search : bool, default True
    False only evaluates ``objective`` at ``bw``.
bwmethod : {"cv.ls", "normal-reference"}
    Least-squares cross-validation, or a rule of thumb.
bwtype : {"fixed", "generalized_nn", "adaptive_nn"}
    With the last two, the bandwidths of y and the continuous columns are neighbour counts.
bwscaling : bool, default False
    Whether a list ``bw`` holds scale factors.
cxkertype, cykertype : {"gaussian", "epanechnikov", "uniform"}
    The kernels of continuous x and of y. This Epanechnikov kernel lives on +-sqrt(5).
cxkerorder, cykerorder : {2, 4, 6, 8}
    Their orders. The uniform kernel has only one.
cxkerbound, cykerbound : {"none", "range", "fixed"}
    Bounds of the support: none, those of the sample, or those below.
cxkerlb, cxkerub, cykerlb, cykerub : float or list, optional
    Fixed bounds: one value, or one for each continuous column. None is infinite.
uxkertype : {"aitchisonaitken", "liracine"}
    The kernel of unordered columns.
oxkertype : {"liracine", "wangvanryzin", "racineliyan"}
    The kernel of ordered columns.
regtype : {"lc", "ll", "lp"}
    Local constant, linear or polynomial.
degree : int or list of int, optional
    For ``"lp"``: one degree, or one for each continuous column.
basis : {"glp", "additive", "tensor"}
    Which monomials ``"lp"`` uses: up to the greatest degree in total, in one column each, or all.
ngrid : int, default 100
    The objective is averaged over this many quantiles of y.
gydat : array_like, optional
    Values of y to average it over instead.
do_full_integral : bool, default False
    Average it over every y of the sample instead.
nmulti : int, default 2
    The number of starts.
scale_factor_init, scale_factor_init_lower, scale_factor_init_upper : float, default 0.5, 0.1, 2
    The first start, and the range of the random ones.
scale_factor_search_lower : float, default 0.1
    The least scale factor searched.
ftol, tol, small, itmax : float, float, float, int
    When to stop: on the objective's relative gain, its gradient, the step where there is no
    gradient, and the iterations. In `npqreg` the last three govern the inversion alone.
nomad : bool, default False
    Search the degrees together with the bandwidths.
nomad_nmulti : int, default 0
    Extra random starts for each degree.
degree_select : {"manual", "coordinate", "exhaustive"}
    How degrees are searched.
degree_min, degree_max, degree_start : int or list of int, default 0, 10, ``degree_min``
    Their range, and where the search starts.
degree_verify : bool, default False
    Try every degree, as ``"exhaustive"`` does.
progress : bool, default True
    Show a progress bar once a search or a fit has run for two seconds, in a terminal or a notebook.
uykertype, oykertype, bernstein_basis, search_engine
    Only so that calls to R's np carry over: they are checked and recorded, and change nothing."""
