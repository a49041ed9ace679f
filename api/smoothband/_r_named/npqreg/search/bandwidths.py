"""Settle one group's bandwidths and degrees: given, by a rule, or by the search."""

import json
from typing import Any

import numpy as np
import xarray as xr

from smoothband._base.errors import DataError, listing, warn
from smoothband._base.progress import progress
from smoothband._input.columns import Role, convert
from smoothband._input.grid import along, as_columns, from_result
from smoothband._input.mixed import Layout, kind
from smoothband._r_named.npqreg.model.sample import MixedSample, degrees
from smoothband._r_named.npqreg.model.settings import QuantileSettings, SearchPlan
from smoothband._r_named.npqreg.search.validation import CrossValidation, ValidatedBandwidths
from smoothband._run.grouping import Group
from smoothband_engine.runtime.jit import Floats


def _from_result(result: xr.Dataset, layout: Layout, group: Group | None) -> tuple[Floats, Any]:
    """Return a result's bandwidths and degrees, in the order of this call's columns."""
    h, degree = (from_result("bw", name, result, group) for name in ("h", "degree"))
    if h.ndim != 1:
        raise ValueError(f"bw holds several sets of bandwidths, along {listing(h.dims)}; pick one.")
    if h.isnull().any():
        raise DataError("bw has no bandwidths for this group.")
    types, held = json.loads(result.attrs["variable_types"]), h["variable"].values.tolist()
    names = [column.name for column in layout.columns]
    order = (
        [held.index(name) for name in names] if set(names) == set(held[1:]) else range(1, len(held))
    )
    made_for, wanted = [types[held[k]] for k in order], [kind(column) for column in layout.columns]
    if made_for != wanted:
        raise ValueError(
            f"bw was made for columns of type {listing(made_for)}; x has {listing(wanted)}."
        )
    return h.values[[0, *order]], degree.values[np.subtract(order, 1)][layout.continuous].tolist()


def _from_list(values: Any, sample: MixedSample, layout: Layout) -> Floats:
    columns, settings = [layout.table["y"], *layout.columns], sample.settings
    values = list(np.ravel(np.array(values, dtype=object)))
    if len(values) != len(columns):
        raise ValueError(
            f"bw must have length {len(columns)}: one value for y and one for each column of x "
            f"({listing(column.name for column in columns)}); got {len(values)}."
        )
    lengths = settings.bwtype == "fixed" and not settings.bwscaling
    bw = np.array(
        [
            along(c, "bw", v, length=True)
            if c.clock and lengths
            else convert(as_columns("bw", [v])[0], Role.NUMBER).values
            for c, v in zip(columns, values, strict=True)
        ]
    )[:, 0]
    bw = bw * sample.units if settings.bwscaling else bw
    if settings.bwtype != "fixed":
        bw[sample.widths] = np.round(bw[sample.widths])
    return bw


def _check_range(bw: Floats, sample: MixedSample, layout: Layout) -> None:
    names = [layout.table["y"].name, *(column.name for column in layout.columns)]
    for k in sample.widths:
        if not bw[k] > 0:
            wanted = "positive" if sample.settings.bwtype == "fixed" else "a count of at least 1"
            raise ValueError(
                f"bw of {names[k]!r} is out of range: it must be {wanted}; got {bw[k]:g}."
            )
        if sample.settings.bwtype != "fixed" and int(bw[k]) > sample.y.size:
            warn(
                f"bw of {names[k]!r} asks for {int(bw[k]):,} neighbours among {sample.y.size:,} "
                "rows, so each of its windows reaches the farthest row."
            )
    for k, kernel in zip(1 + sample.categorical, sample.kernels, strict=True):
        if not 0 <= bw[k] <= kernel.most * (1 + 1e-12):
            raise ValueError(
                f"bw of {names[k]!r} is out of range: its lambda must lie between 0 and "
                f"{kernel.most:.6g}; got {bw[k]:g}."
            )


def _callers(
    sample: MixedSample, layout: Layout, group: Group | None, settings: QuantileSettings
) -> tuple[Any, tuple[int, ...]]:
    """Return the bandwidths that were given, or None, and the degrees."""
    bw, degree, p = settings.bw, settings.degree, len(sample.x)
    if isinstance(bw, xr.Dataset):
        bw, brought = _from_result(bw, layout, group)
        degree = brought if degree is None else degree
    elif bw is not None:
        bw = _from_list(bw, sample, layout)
    if bw is not None:
        _check_range(bw, sample, layout)
    if settings.regtype != "lp" or degree is None:
        degree = int(settings.regtype == "ll")
    if not p and (np.any(degree) or settings.searches_degree):
        raise ValueError(
            "A positive degree, or a search of degrees, needs a continuous column in x."
        )
    return bw, degrees("degree", degree, p)


def choose(
    sample: MixedSample,
    layout: Layout,
    group: Group | None,
    settings: QuantileSettings,
    seed: int,
    plan: SearchPlan,
) -> ValidatedBandwidths:
    """Return one group's bandwidths."""
    bw, degree = _callers(sample, layout, group, settings)
    if settings.bwmethod == "normal-reference":
        bw = np.zeros(sample.units.size)
        bw[sample.widths] = 1.06 * sample.units[sample.widths]
        bw[0] = 1.587 * sample.units[0]
    if not plan.scores:
        return ValidatedBandwidths(bw, degree)
    grid = None if settings.gydat is None else along(layout.table["y"], "gydat", settings.gydat)
    with progress("Cross-validation", " evaluations", settings.progress) as advance:
        validation = CrossValidation(sample, grid, settings, seed, advance)
        return (validation.search if plan.searches else validation.score)(bw, degree)
