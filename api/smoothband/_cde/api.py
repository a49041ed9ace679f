"""`lpcde` and `lpbwcde`."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from smoothband import _options
from smoothband._adaptive.profile import ADAPTIVE, needs_verdict
from smoothband._bandwidths import Selection, read_selectors, stack_selectors
from smoothband._cde.adaptive import AdaptiveSelector
from smoothband._cde.arguments import at_given, given_coords, read_given, read_hx
from smoothband._cde.cloud import Cloud, response
from smoothband._cde.curve import Curve, Output
from smoothband._cde.selectors import SELECTORS, Reference
from smoothband._cde.settings import Settings
from smoothband._docs import documented
from smoothband._driver import BATCH, Evaluate, Group, Run
from smoothband._input.grid import per_point, read_grid
from smoothband._input.quantiles import quantiles
from smoothband._input.table import find_columns, read_table
from smoothband._results.bands import Inference
from smoothband._results.schema import Fields, Quantity, stack
from smoothband_engine.jit import Floats
from smoothband_engine.pool import map_on_threads

#: Up to this many conditioning points, each sorts and keeps its own window.
_FEW_GIVEN = 4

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


@dataclass(frozen=True)
class _Surface:
    """Evaluates the curves of one group on a slice of the grid."""

    curves: list[Curve]
    fields: Callable[[Curve, slice], Fields]
    #: Whether the rows are at hand, rather than on a cluster.
    local: bool

    def __call__(self, where: slice) -> Fields:
        each = _map(lambda curve: self.fields(curve, where), self.curves, self.local)
        return each[0] if len(each) == 1 else stack("given", each)


def _map(function: Callable[[Any], Any], jobs: Any, local: bool) -> list[Any]:
    return map_on_threads(function, jobs) if local else [function(job) for job in jobs]


def _all_selectors(surfaces: list[_Surface], where: slice) -> Fields:
    return stack_selectors([surface(where) for surface in surfaces])


def _selector(cloud: Cloud, settings: Settings, names: Sequence[str]) -> Callable[..., Selection]:
    """Return ``select(x0, t, name, hx)``, where hx is the caller's or None."""
    if ADAPTIVE in names:
        adaptive = AdaptiveSelector(cloud, settings)
        return lambda x0, t, name, hx: adaptive.select(x0, t, hx)
    reference = Reference(cloud, settings)

    def select(x0: Floats, t: Floats, name: str, hx: Floats | None) -> Selection:
        chosen = reference.select(x0, t, name)
        return chosen if hx is None else chosen._replace(b=hx)

    return select


class _Call:
    """The data, conditioning points and grid of one call."""

    def __init__(self, given: dict[str, Any], inference: Inference | None = None) -> None:
        raws = find_columns(given["data"], True, y=given["y"], x=given["x"], by=given["by"])
        self.settings = Settings.read(given, len(raws["x"]))
        self.spacing = _options.choice("spacing", given["spacing"], ("even", "quantile"))
        needless = given["eval"] is not None and self.spacing != "even"
        _options.unused("when eval is given", spacing=needless)
        self.table = table = read_table(raws)
        self.columns, self.local = table.columns["x"], table.partitions is None
        self.given = read_given(table, given["given"], given.get("h"))
        self.run = Run(table, partial(Cloud, many_windows=len(self.given) > _FEW_GIVEN))
        curves = len(self.given) * len(self.run.tables)
        check = partial(inference.check_size, curves=curves) if inference else None
        self.grid = read_grid(table["y"], given, self._default_grid, 19, check)

    def _default_grid(self, size: int) -> Floats:
        if self.spacing == "quantile":
            return quantiles(self.table, response, np.linspace(0.1, 0.9, size))
        low, high = quantiles(self.table, response, np.array([0.1, 0.9]))
        return np.linspace(low, high, size)

    def surface(
        self,
        cloud: Cloud,
        choose: Callable[[Floats], Selection],
        output: Output | None,
        judged: bool = False,
    ) -> _Surface:
        """Settle each conditioning point's bandwidths and mass. No output is a selector's."""
        revisited = self.grid.chunks is not None or self.grid.size > BATCH
        normalize = output is not None and output.normalize
        few = len(self.given) <= _FEW_GIVEN

        def settle(x0: Floats) -> Curve:
            curve = Curve(cloud, self.settings, x0, self.grid.points, choose(x0), judged)
            if few and (revisited or normalize):
                curve.hold(smoothers=output is not None)
            if normalize:
                curve.normalize()
            return curve

        fields = partial(Curve.estimates, output=output) if output else Curve.bandwidths
        return _Surface(_map(settle, list(self.given), self.local), fields, self.local)

    def result(
        self, settle: Callable[[Cloud, Group | None], Evaluate], options: dict, **rest: Any
    ) -> xr.Dataset:
        """Assemble the Dataset."""
        options |= asdict(self.settings) | {"spacing": self.spacing}
        if len(self.columns) == 1:
            options["deriv_x"] = self.settings.deriv_x[0]
        coords = given_coords(self.columns, self.given) | rest.pop("coords", {})
        result = self.run.result(settle, self.grid, options, coords=coords, axis="y", **rest)
        if len(self.columns) == 1 and self.columns[0].units:
            result["hx"].attrs["units"] = self.columns[0].units
        return result

    def quantity(self) -> Quantity:
        """Name what is estimated."""
        of = f"{self.table['y'].label} given {', '.join(c.label for c in self.columns)}"
        quantity = Quantity.distribution(of, self.table["y"], self.settings.deriv)
        for column, order in zip(self.columns, self.settings.deriv_x, strict=True):
            quantity = quantity.per(column, order)
        return quantity


def _read_output(given: dict[str, Any]) -> Output:
    inference = Inference.read(*(given[name] for name in ("level", "cov", "band", "seed")))
    se, nonneg, normalize = (_options.flag(n, given[n]) for n in ("se", "nonneg", "normalize"))
    if inference.joint and not se:
        raise ValueError("cov=True and band=True need standard errors, which se=False skips.")
    _options.unused("with se=False", level=not se and inference.level != 0.95)
    if (nonneg or normalize) and not (np.all(given["deriv"] == 1) and not np.any(given["deriv_x"])):
        raise ValueError(
            f"{'normalize' if normalize else 'nonneg'} applies to a density, not to a CDF or a "
            f"derivative: it needs deriv=1 and deriv_x=0; got deriv={given['deriv']} and "
            f"deriv_x={given['deriv_x']}."
        )
    return Output(se, nonneg or normalize, normalize, inference)


@_options.public
@documented(own_data=_DATA)
def lpcde(
    y: Any,
    x: Any,
    *,
    given: Any = None,
    eval: Any = None,
    neval: int | None = None,
    spacing: str = "even",
    h: Any = None,
    hx: Any = None,
    p: int | None = None,
    q: int | None = None,
    p_rbc: int | None = None,
    q_rbc: int | None = None,
    deriv: int = 1,
    deriv_x: Any = 0,
    kernel: str = "epanechnikov",
    bwselect: str = "imse-rot",
    nonneg: bool = False,
    normalize: bool = False,
    se: bool = True,
    data: Any = None,
    by: Any = None,
    level: float = 0.95,
    cov: bool = False,
    band: bool = False,
    seed: int = 0,
    chunks: Any = None,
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
    The estimate is that of Cattaneo, Chandak, Jansson and Ma (2024; 2025). The variance and the
    selectors are smoothband's own.

    Examples
    --------
    >>> import smoothband as sb
    >>> df = sb.datasets.conditional_normal(20_000)
    >>> sb.lpcde("y", "x", data=df, given=[0, 1], eval=[0, 1]).estimate.values.round(1)
    array([[0.4, 0.2],
           [0.2, 0.4]])
    """
    arguments = dict(locals())
    output, bwselect = (
        _read_output(arguments),
        _options.choice("bwselect", bwselect, (*SELECTORS, ADAPTIVE)),
    )
    _options.unused("when h is given", bwselect=h is not None and bwselect != "imse-rot")
    call = _Call(arguments, output.inference)
    columns, grid = call.columns, call.grid
    hx = h if hx is None and isinstance(h, xr.Dataset) else hx

    def settle(cloud: Cloud, group: Group | None) -> _Surface:
        select = _selector(cloud, call.settings, [bwselect]) if h is None else None

        def choose(x0: Floats) -> Selection:
            widths = None
            if hx is not None:
                widths = read_hx(at_given("hx", hx, columns, x0), columns, grid, group)
            if select:
                return select(x0, grid.points, bwselect, widths)
            own = per_point("h", at_given("h", h, columns, x0), call.table["y"], grid, group)
            widths = np.outer(own, cloud.sd[1:]) if widths is None else widths
            return Selection(own, widths, np.zeros(1, np.int64))

        return call.surface(cloud, choose, output, needs_verdict(h, bwselect))

    options = {"method": "lpcde", "bwselect": bwselect if h is None else "manual", "se": output.se}
    options |= {"nonneg": output.nonneg, "normalize": output.normalize}
    options["bias_corrected"] = len(set(call.settings.orders)) > 1
    return call.result(settle, options, quantity=call.quantity(), inference=output.inference)


@_options.public
@documented(own_data=_DATA)
def lpbwcde(
    y: Any,
    x: Any,
    *,
    given: Any = None,
    eval: Any = None,
    neval: int | None = None,
    spacing: str = "even",
    p: int | None = None,
    q: int | None = None,
    deriv: int = 1,
    deriv_x: Any = 0,
    kernel: str = "epanechnikov",
    bwselect: str = "mse-rot",
    data: Any = None,
    by: Any = None,
    chunks: Any = None,
) -> xr.Dataset:
    """Select the bandwidths of `lpcde`.

    Parameters
    ----------
    {own_data}
    bwselect : {"mse-rot", "imse-rot", "all", "adaptive"}
        ``"all"`` returns the first two along ``bwselect``. ``"adaptive"`` lets both bandwidths
        follow the data.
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
    call = _Call(dict(locals()))
    bwselect, names, coords = read_selectors(bwselect, SELECTORS)

    def settle(cloud: Cloud, _: Group | None) -> Evaluate:
        select = partial(_selector(cloud, call.settings, names), t=call.grid.points, hx=None)
        surfaces = [call.surface(cloud, partial(select, name=name), None) for name in names]
        return partial(_all_selectors, surfaces)

    return call.result(settle, {"method": "lpbwcde", "bwselect": bwselect}, coords=coords)
