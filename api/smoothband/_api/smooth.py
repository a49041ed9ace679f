"""`smooth`: `lprobust` with the choices that make its intervals hold on ordinary data."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import xarray as xr

from smoothband._api.cube import along_dimension
from smoothband._api.docs import documented
from smoothband._api.front_door import read_adjust, read_errors, run_outcomes
from smoothband._api.smooth_input import read_tables
from smoothband._base import checks
from smoothband._base.types import AnyKernel, AtCutoff, Bandwidth, Chunks, Data, Frame, Positions
from smoothband._core.bands import Inference
from smoothband._core.circle import on_circle
from smoothband._core.domain import read_at_cutoff, read_domain
from smoothband._core.noise.kinds import Errors
from smoothband._estimators.front_door import FrontDoor
from smoothband._estimators.regression.controls.singletons import without_singletons
from smoothband._estimators.regression.family.estimator import Linked
from smoothband._estimators.regression.family.outcomes import (
    FamilyName,
    read_family,
    warn_if_out_of_range,
    without_certain_levels,
)
from smoothband._estimators.regression.fuzzy import Fuzzy
from smoothband._estimators.regression.season import Seasons
from smoothband._estimators.regression.settings import RegressionSettings, read_vce
from smoothband._estimators.regression.smooth import COMMON, Smooth
from smoothband._input.grid import GridRequest
from smoothband._input.table import Table


def _read_h(h: Any, *, cutoff: Any, fuzzy: Any, season: Any) -> Any:
    """Return the bandwidth that a cutoff's options mean."""
    common = isinstance(h, str) and h.lower() == COMMON
    if cutoff is None and (common or fuzzy is not None):
        what = 'h="common" serves both sides' if common else "fuzzy is the treatment taken"
        raise ValueError(f"{what} of a cutoff, so pass cutoff=.")
    if fuzzy is not None and season is not None:
        raise ValueError(
            "fuzzy cannot be combined with season. Pass the season's terms as controls."
        )
    return COMMON if common or (fuzzy is not None and h is None) else h


def _refuse_with_family(family: Any, exposure: Any, **others: Any) -> None:
    if family is None and exposure is not None:
        raise ValueError('exposure is what each count was counted over, so pass family="poisson".')
    for name, value in others.items():
        if family is not None and value is not None:
            raise ValueError(f"family cannot be combined with {name}. Leave one of them out.")


def _refuse_endless_kernel(kernel: str, period: Any) -> None:
    if kernel == "gaussian" and period is not None:
        raise ValueError(
            "With period the kernel must end, and the gaussian would reach round the circle."
        )


@checks.public
@documented()
def smooth(
    y: Data,
    x: Data | None = None,
    *,
    data: Frame | None = None,
    by: Data | None = None,
    dim: Hashable = None,
    controls: Data | None = None,
    family: FamilyName | None = None,
    exposure: Data | None = None,
    cutoff: Any = None,
    at_cutoff: AtCutoff = "right",
    fuzzy: Data | None = None,
    season: Any = None,
    period: Any = None,
    weights: Data | None = None,
    fweights: Data | None = None,
    cluster: Data | None = None,
    errors: Errors = "auto",
    eval: Positions | None = None,
    neval: int | None = None,
    deriv: int = 0,
    p: int | None = None,
    h: Bandwidth | None = None,
    adjust: float | Sequence[float] = 1.0,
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
        terms, as in ``"log(wage) ~ log(size) + I(age**2) + C(sex)*union | firm"``, are controls. A
        transformed x is fitted on its new scale, as h is, while points stay in its own units.
        x may hold dates or durations, which are fitted in days. A Series alone is fitted on its
        index, and a one-dimensional DataArray on its coordinate. A list of outcomes in y adds the
        dimension ``outcome``.
    {data}
    {dim}
    controls : array_like, DataFrame, str or list of them, optional
        Columns that enter linearly, and are held at their means. Text and categorical columns are
        fixed effects, and may have many thousands of levels. Rows that are alone in their level
        are dropped, with a warning.
    family : {"binomial", "poisson"}, optional
        Fit a probability through its log odds, or a rate through its log. The curve and its
        intervals are on the scale of y, and the controls' effects on that of the link.
    exposure : array_like or str, optional
        With ``"poisson"``, the time or the people behind each count. The curve is the rate for 1.
    {cutoff}
    fuzzy : array_like or str, optional
        The treatment that each row took. ``jump()`` is then its effect: the jump of y over that of
        the treatment. The curve stays that of y.
    season : {"year", "week", "day"}, duration, float or list of them, optional
        The period of a season, which is fitted apart. The curve is then the trend.
    {period}
    {weights}
    {errors}
    {front_grid}
    deriv : int, default 0
        The derivative to estimate.
    p : int, default ``deriv + 1``
        The order of the local polynomial. The bias correction uses ``p + 1``.
    h : float, array_like or Dataset, optional
        The bandwidth: one number, one for each point, or a selector's result. It is raised only
        where no fit is possible. With ``cutoff``, also ``{"left": ..., "right": ...}``, or
        ``"common"``: one for both sides, selected for the jump. That is the default with ``fuzzy``.
    {adjust}
    kernel : {"epanechnikov", "triangular", "uniform", "gaussian"}
        The first three letters will do.
    {inference}

    Returns
    -------
    xarray.Dataset
        The variables of `lprobust`, and ``df``, the degrees of freedom of its intervals. Report
        ``estimate`` with ``ci_rbc``. If y takes two values, intervals stay between them, and so do
        the estimates unless h is given. With ``controls`` they need not, and the result has
        ``control_effect`` and ``control_effect_se``. A season is in ``season``, ``season_se`` and
        ``season_ci``, on ``phase``. Serial errors add their ``autocorrelation``.

    See Also
    --------
    lprobust : The same estimator, with every option and R's defaults.

    Notes
    -----
    No bandwidth finds a feature that is too faint to see in the sample. Serial errors are taken to
    be stationary, with a memory far shorter than the series. One that wanders gets a status.

    Examples
    --------
    >>> import smoothband as sb
    >>> fit = sb.smooth("y ~ x", data=sb.datasets.fan_gijbels(2000), eval=[0.25, 0.5, 0.75])
    >>> fit.estimate.values.round(1)
    array([0.3, 1.9, 1.2])
    """
    if dim is not None:
        if fuzzy is not None or exposure is not None:
            raise ValueError(
                "fuzzy and exposure need a table: leave dim out, and fit groups with by=."
            )
        options = dict(locals())
        return along_dimension(smooth, options.pop("y"), **options)
    h, inference = (
        _read_h(h, cutoff=cutoff, fuzzy=fuzzy, season=season),
        Inference(level, cov, band, seed),
    )
    given = None if h is COMMON else h
    factors = read_adjust(adjust, given)
    on_cutoff = read_at_cutoff(at_cutoff, cutoff)
    noise = read_errors(errors, cluster=cluster, period=period)
    settings = RegressionSettings(
        p=checks.order_from("p", p, "deriv", deriv),
        deriv=deriv,
        kernel=kernel,
        vce=read_vce("nn", cluster is not None),
    )
    _refuse_endless_kernel(settings.kernel, period)
    _refuse_with_family(family, exposure, deriv=deriv or None, season=season, fuzzy=fuzzy)
    needing = {"season": season, "period": period, "family": family}
    local = [f"{name}=" for name, value in needing.items() if value is not None]
    columns = {"weights": weights, "fweights": fweights, "cluster": cluster, "fuzzy": fuzzy}
    columns |= {"exposure": exposure}
    fits: list[tuple[Table, FrontDoor[Any]]] = []
    for table in read_tables(y, x, data, local=local, controls=controls, by=by, **columns):
        if period is None:
            table, domain = read_domain(table, cutoff=cutoff, at_cutoff=on_cutoff)
        else:
            table, domain = on_circle(table, period, cutoff=cutoff, season=season)
        kind: Callable[..., Smooth] = Smooth if fuzzy is None else Fuzzy
        if family is not None:
            kind = partial(Linked, family=(found := read_family(family, table)))
            table = without_certain_levels(table, found)
        table = without_singletons(table)
        seasons = None if season is None else Seasons(table["x"], season)
        options = {"h": h, "errors": noise, "seasons": seasons, "domain": domain}
        fits.append((table, kind(table, settings, inference=inference, **options)))
    result = run_outcomes(fits, GridRequest(eval, neval, chunks, given), factors)
    if "controls" in table and family is None and not (deriv or result.chunks or fits[1:]):
        warn_if_out_of_range(table, float(result["ci_rbc"].min()), float(result["ci_rbc"].max()))
    return result
