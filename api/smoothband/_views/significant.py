"""Which of many tests pass, with the share of false discoveries held down."""

from typing import Any

import numpy as np
import xarray as xr

from smoothband._base import checks
from smoothband._base.errors import show


def _passing(p_values: np.ndarray, fdr: float) -> np.ndarray:
    # SciPy's statistics are slow to import.
    from scipy.stats import false_discovery_control

    tested, passes = ~np.isnan(p_values), np.zeros(p_values.shape, bool)
    if tested.any():
        passes[tested] = false_discovery_control(p_values[tested]) <= fdr
    return passes


def significant(result: xr.Dataset, fdr: Any) -> xr.DataArray:
    """Apply Benjamini and Hochberg's rule to all p-values of a result."""
    if not 0 < (rate := checks.real("fdr", fdr)) < 1:
        raise ValueError(f"fdr must lie between 0 and 1; got {show(fdr)}.")
    if "p_value" not in result.data_vars:
        raise ValueError(
            "significant needs p-values: those of sb.trend, or of test(), average() or jump()."
        )
    p_values = result["p_value"]
    if chunks := p_values.chunksizes:
        whole = p_values.chunk(-1).data.map_blocks(_passing, rate, dtype=bool)
        passes = p_values.copy(data=whole).chunk(chunks)
    else:
        passes = p_values.copy(data=_passing(p_values.values, rate))
    passes.attrs = {"long_name": f"significant at a false discovery rate of {rate:g}", "fdr": rate}
    return passes.rename("significant")
