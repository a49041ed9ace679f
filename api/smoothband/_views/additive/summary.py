"""The printed table of an additive model."""

from math import prod

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._results.plane import COVARIATE
from smoothband._results.schema import POINT, group_dims
from smoothband._results.status import as_flags, meanings
from smoothband._views.additive.tree import Additive
from smoothband._views.effects import RATIOS, effects_table
from smoothband._views.printed import Summary, label_text, p_value_text
from smoothband._views.shape import shape_test
from smoothband._views.summary import facts_of
from smoothband_engine.data.status import EXTRAPOLATED, OUTSIDE_GROUP

#: The nulls of no effect and of no bend, by the order of the derivative.
_NULLS = {0: ("constant", "linear"), 1: ("zero", "constant"), 2: (None, "zero")}
_MOST_ROWS = 120


def _p_values(term: xr.Dataset) -> dict[str, xr.DataArray]:
    """Test a term for any effect and for a bend, as far as those have a meaning."""
    if "plane" in term.attrs:
        blank = np.nan * term["h"].min(set(term["h"].dims) - set(group_dims(term.attrs)))
        return {name: term.get(name, blank) for name in ("p_effect", "p_bend")}
    deriv, linked = term.attrs["deriv"], "family" in term.attrs
    effect, bend = _NULLS.get(deriv, (None, None))
    # A circle has no line, and a derivative is on the scale of y, where a line of the link bends.
    bend = None if "period" in term.attrs or (linked and deriv) else bend
    scale, blank = "link" if linked and not deriv else None, np.nan * term["h"].min(POINT)
    return {
        name: shape_test(term, null, scale)["p_value"] if null and "cov_rbc" in term else blank
        for name, null in (("p_effect", effect), ("p_bend", bend))
    }


def _of_term(name: str, term: xr.Dataset) -> pd.DataFrame:
    dims = [dim for dim in group_dims(term.attrs) if dim in term.dims]
    tests = {key: np.ravel(p.transpose(*dims)) for key, p in _p_values(term).items()}
    count, sides = prod(term.sizes[dim] for dim in dims), term.sizes.get(COVARIATE, 1)
    h = term["h"].transpose(*dims, ..., *[COVARIATE] * (sides > 1)).values.reshape(count, -1, sides)
    flags = as_flags(term["status"].transpose(*dims, ...).values).reshape(count, -1)
    # The grid of a surface has corners without rows.
    flags = np.bitwise_or.reduce(
        np.where((flags & EXTRAPOLATED > 0) & (sides > 1), 0, flags), axis=1
    )
    groups = pd.MultiIndex.from_product([term.indexes[dim] for dim in dims] or [[0]]).to_frame()
    table = pd.DataFrame({dim: label_text(groups[dim]).to_numpy() for dim in dims})
    columns = {key: p_value_text(pd.Series(p)).mask(np.isnan(p), "") for key, p in tests.items()}
    usual = pd.Series([", ".join(pd.DataFrame(line).median().map("{:.3g}".format)) for line in h])
    columns |= {"usual h": usual, "flags": pd.Series(flags & ~OUTSIDE_GROUP).map(meanings)}
    table = pd.concat([table, pd.DataFrame(columns)], axis=1)
    table.insert(0, "term", name, allow_duplicates=True)
    table.insert(table.shape[1] - 1, "errors", term.attrs["errors"], allow_duplicates=True)
    return table


def summary(model: Additive) -> Summary:
    """Return a line for each smooth term, and one for each linear term."""
    root, attrs = model.root, model.root.attrs
    smooth = pd.concat([_of_term(*pair) for pair in model.terms.items()], ignore_index=True)
    if not smooth.iloc[:, -1].any():
        smooth = smooth.iloc[:, :-1]
    tables, scale = [smooth.head(_MOST_ROWS)], " on the scale of the link" * ("family" in attrs)
    notes = [f"p_effect tests whether a term is level, and p_bend whether it is straight{scale}."]
    if any("cov_rbc" not in term and "p_bend" not in term for term in model.terms.values()):
        notes = ["The p-values of the smooth terms need a fit with cov=True."]
    if len(smooth) > _MOST_ROWS:
        notes.append(f"{len(smooth) - _MOST_ROWS:,} more lines are left out. Select some groups.")
    if "control_effect" in root:
        table, left_out = effects_table(root, _MOST_ROWS)
        tables += [table] * bool(len(table))
        notes += [f"{left_out:,} more effects are in effects()."] * bool(left_out)
        if len(table) and (ratio := RATIOS.get(attrs.get("family", ""))):
            notes.append(f"The linear terms' intervals are those of the {ratio.replace('_', ' ')}.")
    notes.append("Each curve holds the other terms at their means.")
    facts = {name: attrs[name] for name in facts_of(root) if name != "deriv" or attrs[name]}
    return Summary(f"Additive model: {attrs['formula']}", facts, tuple(tables), tuple(notes))
