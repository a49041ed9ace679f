"""`lpcde` and `lpbwcde`."""

import xarray as xr

from smoothband._api.docs import documented
from smoothband._base import checks
from smoothband._base.types import (
    AdaptiveName,
    AllNames,
    Bandwidth,
    Chunks,
    CompactKernel,
    Data,
    Frame,
    Orders,
    Positions,
    Records,
)
from smoothband._core.bands import Inference
from smoothband._input.grid import GridRequest
from smoothband._input.reader import read_table
from smoothband._input.table import find_columns
from smoothband._r_named.lpcde.arguments import read_given
from smoothband._r_named.lpcde.curve import Output
from smoothband._r_named.lpcde.estimator import BandwidthOptions, Lpbwcde, Lpcde
from smoothband._r_named.lpcde.settings import (
    SELECTORS,
    ConditionalRule,
    ConditionalSettings,
    Spacing,
)
from smoothband._results.schema import length_units
from smoothband._run.driver import Run
from smoothband._select.bandwidths import ADAPTIVE, SelectorNames

_DATA = """y : array_like or str
    The response.
x : array_like, DataFrame, str or list of str
    One or more numeric columns.
given : array_like, optional
    The conditioning points; the column medians by default. With one column, a number or a list;
    otherwise one value for each column, or rows of them. Several add the dimension ``given``.
eval : array_like, optional
    The values of y. By default, ``neval`` points from its 0.1 to its 0.9 quantile.
neval : int, default 19
    The size of the default grid.
spacing : {"even", "quantile"}
    How the default grid is spaced.
p, q : int, default ``deriv + 1`` and ``sum(deriv_x) + 1``
    The orders of the local polynomials in y and in x.
deriv : int, default 1
    0 for the CDF, 1 for the density, 2 for its slope in y, and so on.
deriv_x : int or sequence of int, default 0
    The order of the derivative in each column.
kernel : {"epanechnikov", "triangular", "uniform"}
    The first three letters will do."""


def _result(run: Run, request: GridRequest) -> xr.Dataset:
    result, columns = run.result(run.grid(request)), run.table.columns["x"]
    if len(columns) == 1 and columns[0].units:
        result["hx"].attrs["units"] = length_units(columns[0].units)
    return result


@checks.public
@documented(own_data=_DATA)
def lpcde(
    y: Data,
    x: Data,
    *,
    given: Records | None = None,
    eval: Positions | None = None,
    neval: int | None = None,
    spacing: Spacing = "even",
    h: Bandwidth | None = None,
    hx: Bandwidth | Frame | None = None,
    p: int | None = None,
    q: int | None = None,
    p_rbc: int | None = None,
    q_rbc: int | None = None,
    deriv: int = 1,
    deriv_x: Orders = 0,
    kernel: CompactKernel = "epanechnikov",
    bwselect: ConditionalRule | AdaptiveName = "imse-rot",
    nonneg: bool = False,
    normalize: bool = False,
    se: bool = True,
    weights: Data | None = None,
    fweights: Data | None = None,
    data: Frame | None = None,
    by: Data | None = None,
    level: float = 0.95,
    cov: bool = False,
    band: bool = False,
    seed: int = 0,
    chunks: Chunks | None = None,
) -> xr.Dataset:
    """Estimate the CDF, density or a derivative of y given x, up to the ends of both supports.

    Parameters
    ----------
    {own_data}
    h : float, array_like or Dataset, optional
        The bandwidth in y: one number, one for each point, or a selector's result, which brings
        its ``hx`` too. Pass ``hx`` with a number: alone it sets ``hx = h * sd(x)``, which suits
        only a y whose sd is near 1.
    hx : float or array_like, optional
        The bandwidth in x. With several columns, a number, one for each, or a row for each point.
    p_rbc, q_rbc : int, default ``p + 1`` and ``q + 1``
        The orders of the bias correction. ``p`` and ``q`` mean none.
    bwselect : {"imse-rot", "mse-rot", "adaptive"}
        One pair of bandwidths for the curve, or one for each point.
        {adaptive}
    nonneg : bool, default False
        Raise negative densities, and the lower ends of their intervals, to 0.
    normalize : bool, default False
        Also divide by the mass of the whole curve, so that it integrates to 1 over y's support.
    se : bool, default True
        False skips standard errors and intervals, for prediction at many points.
    {weights}
    {data}
    {inference}

    Returns
    -------
    xarray.Dataset
        ``estimate``, ``se``, ``ci``, ``estimate_bc``, ``se_rbc``, ``ci_rbc``, ``h``, ``hx``,
        ``eff_n`` and ``status`` on ``eval_point``. Where y has almost no rows at this x, the status
        is ``sparse``, the density 0 and its interval NaN.

    Notes
    -----
    The estimate is that of Cattaneo, Chandak, Jansson and Ma (2024), "Boundary adaptive local
    polynomial conditional density estimators". The variance and the selectors are smoothband's own.

    Examples
    --------
    >>> import smoothband as sb
    >>> df = sb.datasets.conditional_normal(20_000)
    >>> sb.lpcde("y", "x", data=df, given=[0, 1], eval=[0, 1]).estimate.values.round(1)
    array([[0.4, 0.2],
           [0.2, 0.4]])
    """
    output = Output(se, nonneg, normalize, Inference(level, cov, band, seed))
    output.require_density(deriv, deriv_x)
    name = checks.choice("bwselect", bwselect, (*SELECTORS, ADAPTIVE))
    checks.unused("when h is given", bwselect=h is not None and name != "imse-rot")
    raws = find_columns(data, True, y=y, x=x, weights=weights, fweights=fweights, by=by)
    settings = ConditionalSettings.of(
        len(raws["x"]), deriv=deriv, deriv_x=deriv_x, p=p, q=q, p_rbc=p_rbc, q_rbc=q_rbc,
        kernel=kernel, spacing=spacing,
    )  # fmt: skip
    if eval is not None:
        settings.warn_of_unused("when eval is given", "spacing")
    table, bandwidths = read_table(raws), BandwidthOptions(h, hx, name)
    estimator = Lpcde(
        table, settings, read_given(table, given, h), bandwidths=bandwidths, output=output
    )
    return _result(Run(table, estimator), GridRequest(eval, neval, chunks, h))


@checks.public
@documented(own_data=_DATA)
def lpbwcde(
    y: Data,
    x: Data,
    *,
    given: Records | None = None,
    eval: Positions | None = None,
    neval: int | None = None,
    spacing: Spacing = "even",
    p: int | None = None,
    q: int | None = None,
    deriv: int = 1,
    deriv_x: Orders = 0,
    kernel: CompactKernel = "epanechnikov",
    bwselect: ConditionalRule | AdaptiveName | AllNames = "mse-rot",
    weights: Data | None = None,
    fweights: Data | None = None,
    data: Frame | None = None,
    by: Data | None = None,
    chunks: Chunks | None = None,
) -> xr.Dataset:
    """Select the bandwidths of `lpcde`.

    Parameters
    ----------
    {own_data}
    bwselect : {"mse-rot", "imse-rot", "all", "adaptive"}
        ``"all"`` returns the first two along ``bwselect``. ``"adaptive"`` lets both bandwidths
        follow the data.
    {weights}
    {data}

    Returns
    -------
    xarray.Dataset
        ``h``, ``hx``, ``eff_n`` and ``status`` on ``eval_point``. `lpcde` accepts it as ``h``.

    Examples
    --------
    >>> import smoothband as sb
    >>> sb.lpbwcde("y", "x", data=sb.datasets.conditional_normal(), given=[-1, 0, 1]).hx.shape
    (3, 19)
    """
    raws = find_columns(data, True, y=y, x=x, weights=weights, fweights=fweights, by=by)
    settings = ConditionalSettings.of(
        len(raws["x"]), deriv=deriv, deriv_x=deriv_x, p=p, q=q, kernel=kernel, spacing=spacing
    )
    selectors = SelectorNames.read(bwselect, SELECTORS)
    if eval is not None:
        settings.warn_of_unused("when eval is given", "spacing")
    table = read_table(raws)
    estimator = Lpbwcde(table, settings, read_given(table, given, None), selectors=selectors)
    return _result(Run(table, estimator), GridRequest(eval, neval, chunks))
