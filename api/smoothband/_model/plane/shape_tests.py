"""Whether a surface is level, or a plane. An additive model's summary reports both."""

from functools import partial

import numpy as np
import xarray as xr

from smoothband._core.uncertainty import Wanted
from smoothband._model.plane.surface import Surface
from smoothband._results import schema
from smoothband._results.schema import Fields, on
from smoothband._run.groups import Groups
from smoothband._views.inference import link_of
from smoothband._views.shape import largest_t
from smoothband_engine.runtime.jit import Matrix

#: The surface is tested at so many places among the rows.
_PLACES = 120
_NULLS = {"p_effect": "constant", "p_bend": "linear"}


def _p_values(result: xr.Dataset, surface: Surface, h: Matrix) -> Fields:
    points = np.unique(surface.among_rows(_PLACES), axis=0)
    usual = np.broadcast_to(np.nanmedian(h, axis=0), points.shape)
    h = surface.width(points, result.attrs.get("adjust", 1.0)) if surface.width else usual
    with np.errstate(all="ignore"):
        curve = surface.fit(np.hstack([points, h]), Wanted((False, True)))
    robust, link, seed = curve.uncertainties[1], link_of(result), int(result.attrs["seed"])
    test = partial(largest_t, curve.values[1], robust.cov, robust.df, h.prod(axis=1), x=points)
    return on((), **{k: np.array(test(null=v, link=link, seed=seed)[1]) for k, v in _NULLS.items()})


def with_p_values(result: xr.Dataset, surfaces: Groups[Surface]) -> xr.Dataset:
    """Add those of each group's surface."""
    h = list(result["h"].values.reshape(len(surfaces), -1, 2))
    each = surfaces.each(partial(_p_values, result), surfaces.prepared, h)
    blank = on((), **dict.fromkeys(_NULLS, np.array(np.nan)))
    fields = surfaces.grouping.stack([of_group or blank for of_group in each])
    described = partial(schema.describe, quantity=schema.Quantity(""), axis_units=None)
    return result.assign({name: (*field, described(name)) for name, field in fields.items()})
