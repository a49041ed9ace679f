"""Each row's centile and z-score among some quantile curves."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._views.fitted import residuals
from smoothband._views.lazy import is_dask_frame
from smoothband_engine.runtime.jit import Floats, Mask

_NAMES = "centile", "z_score", "extrapolated"


def _scores(above: Floats, *, taus: Floats) -> tuple[Floats, Floats, Mask]:
    """Take how far each row lies above each curve, along the last axis, and return `_NAMES`."""
    from scipy.special import ndtr, ndtri

    # With controls, the curves may cross at an unusual row.
    curves, normal = np.sort(-above, axis=-1), np.sort(ndtri(taus))
    below, reached = (curves < 0).sum(axis=-1), (curves <= 0).sum(axis=-1)
    high = below.clip(1, taus.size - 1)
    start, end = (np.take_along_axis(curves, k[..., None], -1)[..., 0] for k in (high - 1, high))
    with np.errstate(all="ignore"):
        overall = np.ptp(normal) / np.ptp(curves, axis=-1)
        slope = np.where(end > start, np.diff(normal)[high - 1] / (end - start), overall)
        z = np.where(below == taus.size, normal[-1] - end * slope, normal[high - 1] - start * slope)
    # A value that several curves share lies midway among them.
    on_curves = (normal.take(below, mode="clip") + normal.take(reached - 1, mode="clip")) / 2
    known = ~np.isnan(curves).any(axis=-1)
    z = np.where(known, np.where(reached > below, on_curves, z), np.nan)
    return 100 * ndtr(z), z, known & ((reached == 0) | (below == taus.size))


def _of_frame(above: pd.DataFrame, taus: Floats) -> pd.DataFrame:
    return pd.DataFrame(
        dict(zip(_NAMES, _scores(above.to_numpy(), taus=taus), strict=True)), above.index
    )


def centile(result: xr.Dataset, data: Any) -> pd.DataFrame | xr.Dataset:
    """Return where each row's y lies among the curves of its own group, x and controls."""
    if result.attrs.get("method") != "quantiles" or result.sizes.get("tau", 0) < 2:
        raise ValueError("centile needs a fit of quantiles, with at least two values of tau.")
    if result.attrs.get("deriv") or {"contrast", "relative_to"} & result.attrs.keys():
        raise ValueError("centile needs the quantiles of y itself: no derivative or contrast.")
    above: Any = residuals(result, data)
    taus = result["tau"].values
    if is_dask_frame(above):
        meta = _of_frame(above._meta, taus)
        return above.map_partitions(_of_frame, taus=taus, meta=meta)
    if isinstance(above, pd.DataFrame):
        return _of_frame(above, taus)
    scores = xr.apply_ufunc(
        _scores,
        above,
        kwargs={"taus": taus},
        input_core_dims=[["tau"]],
        output_core_dims=[[]] * len(_NAMES),
        keep_attrs=False,
        dask="parallelized",
        output_dtypes=[float, float, bool],
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    return xr.Dataset(dict(zip(_NAMES, scores, strict=True)))
