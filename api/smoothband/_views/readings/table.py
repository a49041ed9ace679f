"""The printed table of peaks or crossings."""

import pandas as pd
import xarray as xr

from smoothband._results.status import meanings
from smoothband._views.frames import in_own_zone, level_of
from smoothband._views.printed import label_text, number_text


def is_reading(result: xr.Dataset) -> bool:
    """Tell whether a result holds peaks or crossings."""
    return "answer" in result.data_vars and "location" in result.data_vars


def reading_title(result: xr.Dataset) -> str:
    """Say what was looked for."""
    attrs = result.attrs
    if "crossed" in attrs:
        return f"Where {attrs['of']} crosses {attrs['crossed']:g}"
    return f"{'Peak' if attrs['peak'] == 'max' else 'Trough'} of {attrs['of']}"


def _with_interval(frame: pd.DataFrame, name: str, interval: str) -> tuple[list[str], list[str]]:
    columns = [frame[name], frame[f"{interval}_lower"], frame[f"{interval}_upper"]]
    values = pd.concat(columns, ignore_index=True)
    if values.dtype.kind == "M" and (values.max() - values.min()) > pd.Timedelta(days=3):
        values = values.dt.date
    text = number_text(values).where(values.notna(), "").to_numpy().reshape(3, -1)
    return list(text[0]), [f"[{low}, {high}]" * bool(low) for low, high in text[1:].T]


def reading_table(result: xr.Dataset, frame: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each peak or crossing, from the result's frame."""
    frame, percent = frame[frame["answer"] != ""].copy(), f"{100 * level_of(result):g}%"
    for name in ("location", "location_ci_lower", "location_ci_upper"):
        frame[name] = in_own_zone(frame[name], result["location"])
    dims = [str(dim) for dim in result["location"].dims if dim != "crossing"]
    shown = {dim: list(label_text(frame[dim])) for dim in dims}
    shown["location"], shown[f"{percent} location_ci"] = _with_interval(
        frame, "location", "location_ci"
    )
    if "estimate" in frame:
        shown["estimate"], shown[f"{percent} ci_rbc"] = _with_interval(frame, "estimate", "ci_rbc")
    shown["answer"] = list(frame["answer"])
    if frame["status"].any():
        shown["status"] = list(frame["status"].map(meanings))
    return pd.DataFrame(shown)
