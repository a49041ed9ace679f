"""`smooth`: `lprobust` with the choices that make its intervals hold on ordinary data."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from smoothband._base import checks
from smoothband._base.docs import documented
from smoothband._base.errors import listing
from smoothband._base.types import (
    AnyKernel,
    Bandwidth,
    Chunks,
    Data,
    Frame,
    Positions,
)
from smoothband._estimators.regression.adaptive import adaptive
from smoothband._estimators.regression.controls.adjust import Adjustment, pooled_means
from smoothband._estimators.regression.controls.model import LinearPart
from smoothband._estimators.regression.controls.report import CONTROL_NAMES, Terms, warn_of_lacking
from smoothband._estimators.regression.fit import Regression
from smoothband._estimators.regression.settings import RegressionSettings, read_vce
from smoothband._estimators.regression.small_sample import Bounds
from smoothband._estimators.theory.doubts import dominant_weights
from smoothband._input import formula
from smoothband._input.columns import as_labels
from smoothband._input.default_grid import SIZE, default_grid
from smoothband._input.grid import GridRequest
from smoothband._input.index import index, require_distinct
from smoothband._input.reader import read_table, require_in_memory
from smoothband._input.table import Table, find_columns, require_rows
from smoothband._results.bands import Inference
from smoothband._results.schema import Quantity
from smoothband._run.bandwidths import ADAPTIVE, Bandwidths
from smoothband._run.driver import Run
from smoothband._run.evaluation import Evaluate, with_constants, within_range
from smoothband._run.groups import Group
from smoothband._run.sides import Cutoff, Fit, Keys, Places, joined
from smoothband_engine.fit.sample import Sample
from smoothband_engine.runtime.jit import Floats
from smoothband_engine.runtime.threads import serial_blas


def _read_formula(text: Any, controls: Any) -> tuple[str, str, Any, list[str | None]]:
    """Return y, x, the controls, and the cast of each control that the formula names."""
    y, (x, *others), (cast, *casts) = formula.parse(text)
    if cast:
        raise ValueError(f"smooth needs a numeric x, not {cast}({x}). Fit groups with by=.")
    if others and controls is not None:
        raise ValueError(
            f"The formula names the controls {listing(others)}, so leave controls= out."
        )
    return y, x, others or controls, casts


def _read(data: Any, y: Any, x: Any, controls: Any, **others: Any) -> Table:
    casts: list[str | None] = []
    if x is None:
        y, x, controls, casts = _read_formula(y, controls)
    if isinstance(controls, list | tuple) and not controls:
        controls = None
    raws = find_columns(data, False, y=y, x=x, controls=controls, **others)
    if controls is not None:
        require_in_memory(raws, "controls=")
    for k in np.flatnonzero([cast is not None for cast in casts]):
        raws["controls"][k] = as_labels(raws["controls"][k])
    return read_table(raws)


def _few_values(table: Table) -> Floats:
    """Return the values of y, or at least three of them if it has more than two."""
    y = table.get("y")
    first = np.unique(y[:100])
    if first.size > 2:
        return first
    others = y[y != y[0]]
    return np.concatenate([y[:1], others[:1], others[others != others[:1]][:1]])


def _two_values(table: Table) -> Bounds | None:
    values = np.unique(np.concatenate(table.each(_few_values)))
    return (float(values[0]), float(values[1])) if values.size == 2 else None


class _Sides(NamedTuple):
    """One group's sorted rows, to either side of any cutoff, with y adjusted for any controls."""

    whole: Sample
    sides: list[Sample]
    adjustment: Adjustment | None

    @property
    def clusters(self) -> int:
        return self.whole.clusters

    def quantiles(self, levels: Floats) -> Floats:
        return self.whole.quantiles(levels)


def _prepare(
    table: Table,
    settings: RegressionSettings,
    selects: bool,
    cutoff: Cutoff,
    means: dict[str, Floats],
) -> _Sides:
    least, purpose, adjustment = settings.least_rows(selects), settings.purpose, None

    def check(side: Sample) -> None:
        require_rows(side.n, least, purpose)
        require_distinct(table, side, settings.q + 1, purpose)

    columns = {arg: own for arg, own in table.columns.items() if arg != "controls"}
    plain = replace(table, columns=columns, kept=None, n_input=table.n)
    sample = index(plain, least, purpose, matches=settings.nnmatch, keep_order=bool(means))
    sides = cutoff.split(sample, check)
    if sample.positions is not None:
        with serial_blas:
            model = LinearPart(sample.part, table.columns["controls"], sample.positions, cutoff.at)
            adjustment = Adjustment(model, means, sample)
        sample, sides = adjustment.sample, cutoff.split(adjustment.sample, check)
    return _Sides(sample, sides, adjustment)


def _side(
    sample: Sample,
    settings: RegressionSettings,
    hidden: float | None,
    own_h: bool,
    weighted: bool,
    keys: Keys,
    bounds: Bounds | None,
) -> Fit:
    """Return one side's fit. ``hidden`` is for the selector, and None if h is given."""
    selector = None if hidden is None else adaptive(sample, settings, hidden)
    judge = partial(dominant_weights, sample) if weighted else None

    def fit(places: Places, inference: Inference) -> Evaluate:
        bandwidths = Bandwidths(places.h, None, 1.0, selector, own_h, own_h, judge)
        return Regression(
            sample,
            settings,
            places.points,
            bandwidths,
            inference,
            small_sample=True,
            judged=True,
            bounds=bounds,
            shared=keys(inference),
        )

    return fit


@checks.public
@documented()
def smooth(
    y: Data,
    x: Data | None = None,
    *,
    data: Frame | None = None,
    by: Data | None = None,
    controls: Data | None = None,
    cutoff: Any = None,
    weights: Data | None = None,
    fweights: Data | None = None,
    cluster: Data | None = None,
    eval: Positions | None = None,
    neval: int | None = None,
    deriv: int = 0,
    p: int | None = None,
    h: Bandwidth | None = None,
    kernel: AnyKernel = "epanechnikov",
    level: float = 0.95,
    band: bool = False,
    cov: bool = False,
    seed: int = 0,
    chunks: Chunks | None = None,
) -> xr.Dataset:
    """Estimate E[y | x] or a derivative, with a bandwidth that adapts to the data along x.

    Parameters
    ----------
    y, x : array_like or str
        The response and the regressor, or in y alone a formula such as ``"wage ~ age"``. Further
        terms, as in ``"wage ~ age + educ + factor(firm)"``, are controls. x may hold dates or
        durations, which are fitted in days.
    {data}
    controls : array_like, DataFrame, str or list of them, optional
        Columns that enter linearly, and are held at their means. Text and categorical columns are
        fixed effects, and may have many thousands of levels.
    {cutoff}
    {weights}
    cluster : array_like or str, optional
        Labels of rows whose errors may be correlated. For a time series, pass blocks of time.
    {front_grid}
    deriv : int, default 0
        The derivative to estimate.
    p : int, default ``deriv + 1``
        The order of the local polynomial. The bias correction uses ``p + 1``.
    h : float, array_like or Dataset, optional
        The bandwidth: one number, one for each point, or a selector's result. As in `lprobust`,
        it is raised to reach 21 rows. With ``cutoff``, also ``{"left": ..., "right": ...}``.
    kernel : {"epanechnikov", "triangular", "uniform", "gaussian"}
        The first three letters will do.
    {inference}

    Returns
    -------
    xarray.Dataset
        The variables of `lprobust`, and ``df``, the degrees of freedom of its intervals. Report
        ``estimate`` with ``ci_rbc``. If y takes two values, intervals stay between them, and so do
        the estimates unless h is given. With ``controls`` they need not, and the result has
        ``control_effect`` and ``control_effect_se``.

    See Also
    --------
    lprobust : The same estimator, with every option and R's defaults.

    Notes
    -----
    No bandwidth finds a feature that is too faint to see in the sample. Serially correlated
    errors look like signal, unless ``cluster`` says that they are not.

    Examples
    --------
    >>> import smoothband as sb
    >>> fit = sb.smooth("y ~ x", data=sb.datasets.fan_gijbels(2000), eval=[0.25, 0.5, 0.75])
    >>> fit.estimate.values.round(1)
    array([0.3, 2. , 1.2])
    """
    inference = Inference(level, cov, band, seed)
    settings = RegressionSettings(
        p=checks.order_from("p", p, "deriv", deriv),
        deriv=deriv,
        kernel=kernel,
        bwcheck=None if h is None else RegressionSettings.bwcheck,
        vce=read_vce("nn", cluster is not None),
    )
    table = _read(data, y, x, controls, weights=weights, fweights=fweights, cluster=cluster, by=by)
    cut, means = Cutoff.of(table, cutoff), pooled_means(table) if "controls" in table else {}
    terms = Terms(table.columns["controls"], means) if means else None
    prepare = partial(_prepare, settings=settings, selects=h is None, cutoff=cut, means=means)
    run = Run(table, prepare, reserved=("df", *cut.names, *CONTROL_NAMES * bool(means)))
    default = partial(default_grid, run.quantiles, table.n)
    grid = run.grid(GridRequest(eval, neval, chunks, h), default, SIZE, inference.check_size)
    bounds, shared = None if means else _two_values(table), run.shared_keys(grid, inference)
    warn_of_lacking([own.adjustment for own in run.prepared if own and own.adjustment])
    own_h = h is not None and not isinstance(h, xr.Dataset)

    def settle(own: _Sides, group: Group | None) -> Evaluate:
        # Controls take noise from neighbours, and give as much to whole windows.
        hidden = (
            None if h is not None else own.adjustment.model.absorbed**2 if own.adjustment else 1.0
        )
        keys = cut.keys(own.whole, shared)
        asked = own.adjustment.own_keys(keys) if own.adjustment else keys
        side = partial(
            _side,
            settings=settings,
            hidden=hidden,
            own_h=own_h,
            weighted="weights" in table,
            bounds=bounds,
        )
        fit = joined(
            own.whole.together(*(partial(side, sample, keys=asked) for sample in own.sides))
        )
        if own.adjustment:
            fit = own.adjustment.widened(fit, own.sides, settings, keys)
        evaluate = cut.settle(fit, grid, h, group, inference)
        if terms and own.adjustment:
            evaluate = with_constants(evaluate, terms.fields(own.adjustment))
        return within_range(evaluate, grid.points, own.sides) if group else evaluate

    options: dict[str, Any] = {"method": "smooth", "p": settings.p, "q": settings.q}
    options |= {"deriv": settings.deriv, "kernel": settings.kernel, "vce": settings.vce}
    options["bwselect"] = ADAPTIVE if h is None else "manual"
    if bounds and not settings.deriv:
        options["lower_bound"], options["upper_bound"] = bounds
    quantity = Quantity.of(table["y"]).per(table["x"], settings.deriv)
    options |= terms.attrs() if terms else {}
    coords = cut.coords() | (terms.coords() if terms else {})
    return run.result(settle, grid, options, quantity, inference, coords=coords)
