"""What the printed table of a result holds."""

import json
from collections.abc import Hashable
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._results.plane import plane_axes, x_names
from smoothband._results.schema import POINT
from smoothband._results.status import meanings
from smoothband._views.by_row import REGRESSIONS
from smoothband._views.effects import effects_table, with_freedom
from smoothband._views.frames import (
    has_cutoff,
    level_of,
    row_dims,
    to_frame,
    with_points,
    zoned_values,
)
from smoothband._views.jump import jump_at_cutoff
from smoothband._views.periodic import seasons_of
from smoothband._views.printed import Summary, label_text, number_text, p_value_text
from smoothband._views.readings.table import is_reading, reading_table, reading_title
from smoothband._views.significant import significant
from smoothband._views.splines import smooth_controls

_TITLES = {
    "smooth": "Local polynomial regression",
    "density": "Local polynomial density",
    "quantiles": "Local polynomial quantiles",
    "lprobust": "Local polynomial regression",
    "lpbwselect": "Bandwidths for local polynomial regression",
    "local_linear_fit": "One-sided local linear fit",
    "kdrobust": "Kernel density",
    "kdbwselect": "Bandwidths for the kernel density",
    "lpdensity": "Local polynomial density",
    "lpbwdensity": "Bandwidths for the local polynomial density",
    "lpcde": "Local polynomial conditional density",
    "lpbwcde": "Bandwidths for the conditional density",
    "npqreg": "Kernel quantile regression",
    "npcdist": "Kernel conditional CDF",
    "npcdistbw": "Bandwidths for the kernel conditional CDF",
}
_FACTS = (
    "n", "n_dropped", "p", "q", "deriv", "kernel", "bwselect", "bwmethod", "bwtype", "regtype",
    "adjust", "per", "step", "season", "period", "vce", "time", "cluster", "n_clusters",
    "cluster_2", "n_clusters_2", "strata", "n_strata", "fpc", "replicates", "design_df",
    "weights", "fweights", "cweights", "family", "exposure", "trials", "fuzzy",
    "contrast", "monotone", "aspect", "slice",
)  # fmt: skip
#: What each kind of noise means, for a regression and for a density.
_ERRORS = {
    "independent": ("Errors are taken to be independent.", "Rows are taken to be independent."),
    "by value": (
        "Rows at one value of x share part of their error, and the intervals allow for that.",
        "Rows at one value are partly copies, and the intervals allow for that.",
    ),
    "serial": (
        "Errors have memory, and the intervals allow for that. They are taken to be stationary, "
        "so whatever is remembered for over a twentieth of the series counts as trend.",
    )
    * 2,
    "clustered": (
        "Errors may be correlated within clusters.",
        "Clusters are taken to be independent.",
    ),
    "survey": ("The errors and degrees of freedom are those of the survey's design.",) * 2,
    "mixed": (
        "The groups' errors are of different kinds, and each curve's intervals allow for its own.",
        "Some groups have copies of rows, and their intervals allow for that.",
    ),
}
_ALONG_TIME = "Rows that are close in {} share their noise, and the intervals allow for that."
_GRAIN = (
    "The data have a grain: bends at every scale, even the finest. Those narrower than about {:g} "
    "were counted as noise, and the intervals allow for that."
)
#: The scale on which a family's seasons and controls add to its curve.
_LINK_SCALES = {"binomial": ", in log odds", "poisson": ", in the log of the rate"}
#: A table shows every row up to the first number, and otherwise about the second.
_ALL_ROWS, _SOME_ROWS = 60, 20
_MOST_ROWS, _MOST_TERMS = 240, 40


def _points_table(result: xr.Dataset) -> tuple[pd.DataFrame, int]:
    """Return the table of evenly spread points of each curve, and how many rows are left out."""
    dims = row_dims(result)
    rows = int(np.prod([result.sizes[dim] for dim in dims]))
    if rows > _ALL_ROWS and POINT in dims:
        size = result.sizes[POINT]
        kept = np.linspace(0, size - 1, min(max(_SOME_ROWS * size // rows, 5), size))
        result = result.isel({POINT: kept.round().astype(int)})
    elif rows > _ALL_ROWS:
        axes = (name for name in plane_axes(result.attrs) if name in dims)
        places = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
        result = result.isel({n: np.unique((places * result.sizes[n]).astype(int)) for n in axes})
    frame = to_frame(result.drop_vars(["cutoff"] * has_cutoff(result))).head(_MOST_ROWS)
    percent = f"{100 * level_of(result):g}%"
    shown: dict[Hashable, Any] = {}
    sound = (frame["status"] == 0).to_numpy() if "status" in frame else None
    for name, values in frame.items():
        stem = str(name).removesuffix("_lower")
        if name in result.coords or name in dims:
            label = result[name].attrs.get("long_name", name)
            shown[name if label in result or label in shown else label] = label_text(values)
        elif stem in ("ci_rbc", "band_rbc", "band") or (stem == "ci" and "ci_rbc" not in result):
            if stem != name:
                ends = number_text(
                    pd.concat([values, frame[f"{stem}_upper"]], keys=[0, 1]),
                    sound if sound is None else np.tile(sound, 2),
                )
                shown[f"{percent} {stem}"] = [
                    f"[{a}, {b}]" for a, b in ends.to_numpy().reshape(2, -1).T
                ]
        elif name == "status":
            if values.any():
                shown[name] = values.map(meanings)
        elif not str(name).startswith(("ci_", "band_")):
            shown[str(name)] = number_text(values, sound)
    return pd.DataFrame(shown), rows - len(frame)


def _variables_table(result: xr.Dataset) -> pd.DataFrame:
    """Return each column's type and bandwidth, for the methods that have one a variable."""
    held = [name for name in ("h", "scale_factor") if name in result]
    flags = (
        ["status"]
        if "status" in result and POINT not in result.dims and result["status"].any()
        else []
    )
    frame = to_frame(result[held + flags])
    for name in flags:
        frame[name] = frame[name].map(meanings)
    frame["type"] = frame["variable"].map(json.loads(result.attrs["variable_types"]))
    for name in held:
        frame[name] = frame[name].map("{:.5g}".format)
    return frame[[name for name in frame if name not in held + flags] + held + flags].astype(str)


def _place(result: xr.Dataset) -> str:
    at = zoned_values(result["cutoff"])[0]
    return f"{at:g}" if isinstance(at, float) else str(at)


def _jump_lines(own: xr.Dataset) -> list[str]:
    """Return a sentence on each jump that `jump_at_cutoff` gave."""
    percent, lines = f"{100 * own.attrs['level']:g}%", []
    for index in islice(np.ndindex(own["estimate"].shape), _MOST_TERMS):
        one = own.isel(dict(zip(own["estimate"].dims, index, strict=True)))
        dims = (dim for dim in own["estimate"].dims if dim != "cutoff")
        which = "".join(f", {dim} = {one[dim].values}" for dim in dims)
        (low, high), flags = one["ci_rbc"].values, meanings(int(one["status"]))
        lines.append(
            f"Jump at {_place(one)}{which}: {float(one['estimate']):.4g}, {percent} ci_rbc "
            f"[{low:.4g}, {high:.4g}], p = {float(one['p_value']):.2g}{f' ({flags})' * bool(flags)}"
        )
    return lines


def _interval_text(frame: pd.DataFrame, name: str) -> list[str]:
    ends = number_text(pd.concat([frame[f"{name}_lower"], frame[f"{name}_upper"]], keys=[0, 1]))
    pairs = ends.to_numpy().reshape(2, -1).T
    return ["unbounded" if low == "-inf" else f"[{low}, {high}]" for low, high in pairs]


def _effect_title(result: xr.Dataset) -> str:
    if result.attrs.get("method") == "trend":
        return "Linear trend"
    if "average" in result.attrs:
        return f"Average over {result.attrs['average']}"
    kind = "Fuzzy jump" if "first_stage" in result else "Jump"
    return kind if result["cutoff"].size > 1 else f"{kind} at {_place(result)}"


def _effect_tables(result: xr.Dataset) -> list[pd.DataFrame]:
    """Return a row for each jump or average, as a paper prints it, and for its two stages."""
    frame, percent = to_frame(result), f"{100 * level_of(result):g}%"
    frame = frame if len(frame) <= _MOST_ROWS else frame.dropna(subset="estimate").head(_SOME_ROWS)
    labels = {str(dim): label_text(frame[dim]) for dim in row_dims(result)}

    def numbers(*names: str) -> dict[str, Any]:
        # Outcomes have units of their own, so each number keeps its own digits.
        held = (name for name in names if name in frame)
        return {
            name: frame[name].map(
                lambda v: f"{v:,}" if isinstance(v, int) else f"{v:#.4g}".rstrip(".")
            )
            for name in held
        }

    def interval(name: str) -> dict[str, Any]:
        rows = (_interval_text(frame[k : k + 1], name)[0] for k in range(len(frame)))
        return {f"{percent} {name}": list(rows)}

    p_value = p_value_text(frame["p_value"])
    kind = "" if result.attrs.get("method") == "trend" else "_rbc"
    main = numbers("estimate", f"se{kind}") | interval(f"ci{kind}") | {"p_value": p_value}
    main |= numbers("h_left", "h_right", "eff_n_left", "eff_n_right")
    main |= {"status": frame["status"].map(meanings)} if frame["status"].any() else {}
    if "first_stage" not in frame:
        return [pd.DataFrame(labels | main)]
    stages = numbers("first_stage", "first_stage_se", "reduced_form", "reduced_form_se")
    return [pd.DataFrame(labels | main), pd.DataFrame(labels | stages | interval("ci_ar"))]


def _effect_notes(result: xr.Dataset) -> list[str]:
    notes = _jump_lines(result) if "limit" in result and not result["estimate"].ndim else []
    if (count := result["estimate"].size) > _MOST_ROWS:
        notes.append(
            f"The rows shown are a selection. to_frame() has {count - _SOME_ROWS:,} more rows."
        )
    if result.attrs.get("method") == "trend" and count > 1:
        passing, tested = significant(result, 0.05).sum(), result["p_value"].count()
        notes.append(
            f"{int(passing):,} of {int(tested):,} slopes pass at a false discovery rate of 5%."
        )
    if "ci_ar" in result:
        notes.append(
            "ci_ar is Anderson and Rubin's interval, which holds under a weak first stage."
        )
    return notes


def _table_of(result: xr.Dataset, names: tuple[str, ...]) -> pd.DataFrame:
    """Return some variables side by side, after the labels of their dimensions."""
    shown = result[[name for name in names if name in result.data_vars]].reset_coords(drop=True)
    frame = shown.to_dataframe().reset_index() if shown.dims else shown.to_pandas().to_frame().T
    return frame.head(_MOST_ROWS).apply(number_text)


def _subject(result: xr.Dataset) -> str:
    x, y = result.attrs.get("x_name", "x"), result.attrs.get("y_name")
    if "plane" in result.attrs:
        x = " and ".join(x_names(result.attrs))
    elif "covariate" in result.coords:
        x = ", ".join(map(str, np.atleast_1d(result["covariate"].values)))
    if "estimate" in result and not str(result.attrs.get("method")).startswith("np"):
        label = result["estimate"].attrs.get("long_name", "estimate").removesuffix(" (of the jump)")
        regression = result.attrs.get("method") in (*REGRESSIONS, "quantiles")
        return f"{label} on {x}" if regression and "first_stage" not in result else label
    return x if y is None else f"{y} on {x}"


def _series_notes(result: xr.Dataset) -> list[str]:
    notes = []
    if "autocorrelation" in result.data_vars and result["autocorrelation"].notnull().any():
        ends = dict.fromkeys(
            f"{end(result['autocorrelation'].values):.2f}" for end in (np.nanmin, np.nanmax)
        )
        notes.append(f"The autocorrelation of the errors at one step is {' to '.join(ends)}.")
    for period, season in seasons_of(result):
        low, high = (float(end(season["season"])) for end in (xr.DataArray.min, xr.DataArray.max))
        notes.append(
            f"The curve is the trend. The season of {period} runs from {low:.4g} to {high:.4g}"
            f"{_LINK_SCALES.get(result.attrs.get('family', ''), '')}."
        )
    if cycles := json.loads(result.attrs.get("cycles", "[]")):
        option = json.dumps(cycles if len(cycles) > 1 else cycles[0])
        notes.append(
            f"The series repeats every {' and every '.join(cycles)}. To tell that from the trend, "
            f"pass season={option}."
        )
    return notes


def _robust_notes(result: xr.Dataset) -> list[str]:
    if "n_set_aside" not in result.data_vars:
        return []
    return [
        f"Wild rows that were set aside: {int(result['n_set_aside'].sum()):,}. Other far rows were "
        "drawn in, so under skewed noise this is no mean."
    ]


def _trend_notes(result: xr.Dataset) -> list[str]:
    attrs, units = result.attrs, result["estimate"].attrs.get("units")
    notes = [f"The slope is in {units}."] * bool(units) + _robust_notes(result)
    if attrs.get("errors") == "serial":
        return [*notes, "Errors may have memory, and the intervals allow for that."]
    return notes + [_ERRORS[kind][0] for kind in _ERRORS.keys() & {attrs.get("errors")}]


def _notes(result: xr.Dataset) -> list[str]:
    if result.attrs.get("method") == "trend":
        return _trend_notes(result)
    notes = []
    if result.attrs.get("bias_corrected") == 0 and "ci_rbc" in result:
        notes.append("No bias correction: estimate_bc and ci_rbc repeat the uncorrected values.")
    elif "monotone" in result.attrs:
        notes.append(f"The true curve is taken to be {result.attrs['monotone']}.")
    elif "ci_rbc" in result:
        notes.append(
            "ci_rbc is centred on estimate_bc, the bias-corrected estimate, not on estimate."
        )
    elif "ci" in result:
        notes.append("ci is centred on estimate, and makes no correction for bias.")
    if "band_rbc" in result:
        notes.append("band_rbc covers the whole curve at once; ci_rbc one point at a time.")
    if (errors := result.attrs.get("errors")) in _ERRORS:
        notes.append(_ERRORS[errors][result.attrs.get("method") == "density"])
        if errors == "serial" and "time" in result.attrs:
            notes[-1] = _ALONG_TIME.format(result.attrs["time"])
    if errors == "independent" and "plane" in result.attrs and "y_name" in result.attrs:
        notes.append("Noise that nearby rows share is followed as signal. Pass regions as cluster.")
    if "grain" in result.attrs:
        notes.append(_GRAIN.format(result.attrs["grain"]))
    if "grain" in result.attrs or errors in ("by value", "serial", "mixed"):
        notes.append('To follow what was counted as noise, pass errors="independent".')
    notes += _series_notes(result) + _robust_notes(result)
    if "heaps" in result.attrs:
        steps = ", ".join(f"{step:g}" for step in json.loads(result.attrs["heaps"]))
        notes.append(f"Values heap on steps of {steps}. The curve is the density before rounding.")
    if "objective" in result and result["objective"].size == 1:
        notes.append(f"Cross-validation objective: {result['objective'].values.item():.8g}")
    return notes


def facts_of(result: xr.Dataset) -> list[str]:
    """Name the attributes that a summary lists under its title."""
    attrs = result.attrs
    return [name for name in _FACTS if name in attrs and (name != "n_dropped" or attrs[name])]


def summary(result: xr.Dataset) -> Summary:
    """Summarize any result."""
    result, attrs = with_points(result), result.attrs
    if is_reading(result):
        table = reading_table(result, to_frame(result)).head(_MOST_ROWS)
        facts = {name: attrs[name] for name in facts_of(result)}
        return Summary(f"{reading_title(result)}, along {attrs['x_name']}", facts, (table,), ())
    title = f"{_TITLES.get(attrs.get('method', ''), 'Result')}: {_subject(result)}"
    known = facts_of(result)
    tables, notes = [], _notes(result)
    if "variable" in result.dims:
        tables.append(_variables_table(result))
    is_effect = {"estimate", "p_value"} <= set(result.data_vars) and POINT not in result.dims
    if POINT in result.dims or ("estimate" in result and not is_effect):
        table, left_out = _points_table(result)
        tables.append(table)
        if left_out:
            notes.insert(
                0, f"The points shown are a selection. to_frame() has {left_out:,} more rows."
            )
    if "atom_share" in result.data_vars and "atom" in result.dims:
        atoms = result["atom_share"].to_series().reset_index()
        tables.append(atoms.astype(str).assign(atom_share=number_text(atoms["atom_share"])))
        notes.append("Atoms have no density. The curve is that of the other rows.")
    if "control" in result.dims and "control_effect" in result:
        table, left_out = effects_table(with_freedom(result), _MOST_TERMS)
        tables += [table] * bool(len(table))
        more = f" {left_out:,} more effects are in control_effect." * bool(left_out)
        notes.append(f"Held at their means: {', '.join(json.loads(attrs['controls']))}.{more}")
    if smooth := [control.label for control in smooth_controls(result)]:
        notes.append(f"Smooth controls, each held at its mean effect: {', '.join(smooth)}.")
    if "jump_estimate" in result.data_vars:
        notes = _jump_lines(jump_at_cutoff(result)) + notes
    elif is_effect:
        title, tables = (
            f"{_effect_title(result)}: {_subject(result)}",
            [*_effect_tables(result), *tables],
        )
        notes = _effect_notes(result) + notes
    elif "null" in attrs and "p_value" in result.data_vars:
        title = f"Test of the null {attrs['null']!r}"
        title += f", on the {attrs['tested']}" if "tested" in attrs else ""
        tables.append(_table_of(result, ("statistic", "p_value")))
    if is_effect and result.sizes.get("cutoff") not in (None, attrs.get("cutoffs")):
        # Joined results keep the attributes of the first, whose rows may not be the others'.
        known = [name for name in known if not name.startswith("n_") and name != "n"]
    facts = {name: attrs[name] for name in known}
    labels = {c.attrs.get("long_name", "") for name, c in result.coords.items() if name != "tau"}
    return Summary(title, facts, tuple(tables), tuple(notes), frozenset(labels))
