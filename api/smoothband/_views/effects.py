"""The linear terms as a table, with intervals and p-values."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from smoothband._base import checks
from smoothband._core.bands import tail_probability
from smoothband._core.student import upper_quantile
from smoothband._results.schema import term_label
from smoothband._views.frames import level_of
from smoothband._views.printed import label_text, p_value_text

#: What the exponential of an effect is, in each family.
RATIOS = {"binomial": "odds_ratio", "poisson": "rate_ratio"}
#: The degrees of freedom of a curve's effects. No column of the caller's can have this name.
_FREEDOM = "/df"


def effects(result: xr.Dataset, level: float | None) -> pd.DataFrame:
    """Return a row for each term of each group. With a family, the interval is that of a ratio."""
    level = level_of(result) if level is None else checks.level("level", level)
    ratio = RATIOS.get(result.attrs.get("family", ""))
    columns = ["effect", "se", *filter(None, [ratio]), "lower", "upper", "p_value", "reference"]
    if "control_effect" not in result:
        return pd.DataFrame(columns=columns, index=pd.Index([], name="control"))
    freedom = _FREEDOM if _FREEDOM in result else "coefficient_df"
    names = "control_effect", "control_effect_se", freedom
    chosen = result[list(names)].reset_coords(drop=True)
    table = chosen.to_dataframe([*dict.fromkeys([*chosen[freedom].dims, *chosen[names[0]].dims])])
    effect, se, df = (table[name].to_numpy() for name in names)
    table["effect"], table["se"] = effect, se
    half = upper_quantile(df, (1 - level) / 2) * se
    with np.errstate(all="ignore"):
        table["p_value"] = 2 * tail_probability(np.abs(effect / se), df)
        scale = np.exp if ratio else np.asarray
        table["lower"], table["upper"] = scale(effect - half), scale(effect + half)
        table[ratio or "effect"] = scale(effect)
    labels, table["reference"] = table.index.get_level_values("control").astype(str), ""
    for name, first in json.loads(result.attrs["controls"]).items():
        if first is not None:
            table.loc[labels.str.startswith(term_label(name, "")[:-1]), "reference"] = first
    return table[columns]


def with_freedom(result: xr.Dataset) -> xr.Dataset:
    """Give a curve's effects their degrees of freedom. They rest on the rows of all its windows."""
    df = result["df"] if "df" in result.data_vars else xr.DataArray(np.inf)
    df = df.max(set(df.dims) - set(result["control_effect"].dims))
    of_design = "by" not in result.attrs and result.attrs.get("design_df")
    return result.assign({_FREEDOM: of_design or df.fillna(np.inf)})


def effects_of_fit(result: xr.Dataset, level: float | None) -> pd.DataFrame:
    """Return the `effects` beside a curve or a surface."""
    if "control_effect" not in result or "control" not in result.dims:
        raise ValueError("effects needs a fit with linear controls, and all of their effects.")
    return effects(with_freedom(result), level)


def effects_table(result: xr.Dataset, most: int) -> tuple[pd.DataFrame, int]:
    """Return as text the first effects that have standard errors, and how many others there are."""
    every = effects(result, None)
    shown = every.dropna(subset="se").head(most)
    table = shown.index.to_frame(index=False).apply(label_text)
    numbers = (
        shown.drop(columns=["p_value", "reference"]).reset_index(drop=True).map("{:.4g}".format)
    )
    ends = "[" + numbers.pop("lower").astype(str) + ", " + numbers.pop("upper").astype(str) + "]"
    numbers[f"{100 * level_of(result):g}% interval"] = ends
    numbers["p_value"] = p_value_text(shown["p_value"]).to_numpy()
    if shown["reference"].any():
        numbers["reference"] = shown["reference"].to_numpy()
    return pd.concat([table, numbers], axis=1), len(every) - len(shown)
