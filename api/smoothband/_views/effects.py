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

#: What the exponential of an effect is, in each family.
RATIOS = {"binomial": "odds_ratio", "poisson": "rate_ratio"}


def effects(result: xr.Dataset, level: float | None) -> pd.DataFrame:
    """Return a row for each term of each group. With a family, the interval is that of a ratio."""
    level = level_of(result) if level is None else checks.level("level", level)
    ratio = RATIOS.get(result.attrs.get("family", ""))
    columns = ["effect", "se", *filter(None, [ratio]), "lower", "upper", "p_value", "reference"]
    if "control_effect" not in result:
        return pd.DataFrame(columns=columns, index=pd.Index([], name="control"))
    names = {"control_effect": "effect", "control_effect_se": "se", "coefficient_df": "df"}
    chosen = result[list(names)].reset_coords(drop=True).rename(names)
    table = chosen.to_dataframe(list(chosen["effect"].dims))
    effect, se, df = (table[name].to_numpy() for name in names.values())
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
