"""The title that says what a panel shows."""

import xarray as xr

from smoothband._results.schema import POINT
from smoothband._views.by_row import REGRESSIONS, SIZES
from smoothband._views.frames import has_controls, has_cutoff, is_ratio, main_variable
from smoothband._views.plot.curves import Style
from smoothband._views.plot.estimates import is_estimates
from smoothband._views.plot.panels import Panel, percentile
from smoothband._views.plot.text import one_label

_OUR_WORDS = (
    "density of",
    "share with",
    "bandwidth",
    "quantile",
    "gradient of",
    "mean of",
    "effect of",
    "ratio of",
    "odds ratio of",
    "median of",
    "jump in",
)
_OF_A_JUMP = " (of the jump)"


def capital(text: str) -> str:
    """Capitalize a word of ours, and leave a user's name as it is."""
    return text[0].upper() + text[1:] if text.startswith(_OUR_WORDS) else text


def quantity_name(label: str) -> str:
    """Return the label of a result's estimate as an axis or a colour bar has it."""
    return f"jump in {label.replace(_OF_A_JUMP, '')}" if _OF_A_JUMP in label else label


def _of_quantiles(result: xr.Dataset, name: str) -> str:
    tau, one = float(result["tau"].max()), result["tau"].size == 1
    if result.attrs.get("method") == "quantiles" and result.attrs.get("deriv"):
        return f"{name}, of the {percentile(tau) if one else 'percentiles'}"
    if result.attrs.get("method") == "quantiles":
        return f"{percentile(tau) if one else 'Percentiles'} of {name}"
    return f"Quantile{f' (tau = {tau:g})' if one else 's'} of {name}"


def _of_estimates(result: xr.Dataset, name: str) -> str:
    name = quantity_name(name)
    if has_cutoff(result) and not result["cutoff"].ndim:
        name += f" at {one_label(result['cutoff'])}"
    return name


def subject_of(result: xr.Dataset, along: str = "") -> str:
    """Say what a result estimates, along an axis if one is named."""
    attrs, by = result.attrs, f" by {along}" * bool(along)
    name = result[main_variable(result)].attrs.get("long_name", "estimate")
    if attrs.get("method") == "trend" and "contrast" not in attrs:
        name = f"Trend of {attrs.get('y_name', 'each outcome')} along {attrs['x_name']}"
    elif is_estimates(result):
        name = _of_estimates(result, name)
    elif "contrast" in attrs:
        name = f"{'Ratio of' if is_ratio(result) else 'Difference in'} {name}"
    elif "relative_to" in attrs:
        pass
    elif attrs.get("method") in ("npqreg", "quantiles") and "tau" in result.coords:
        name = _of_quantiles(result, name) + by
    elif attrs.get("method") in REGRESSIONS:
        plain = not attrs.get("deriv") and not {"y_levels", *SIZES} & attrs.keys()
        kind = "Trend of " if "season" in attrs else "Mean of "
        kind = f"Robust {kind.lower()}" if attrs.get("robust") else kind
        name = f"{kind * plain}{name}{by}"
    return capital(name) + ", controls at their means" * has_controls(result)


def title_of(result: xr.Dataset, panel: Panel, style: Style, gradients: bool) -> str:
    """Return a panel's subject, and on a second line the kind of its intervals."""
    along, held = panel.xlabel, panel.held or result.attrs.get("slice", "")
    if panel.apart and result.sizes.get(POINT) == 1:
        along, held = "", one_label(result[POINT])
    subject = capital(panel.ylabel) if gradients else subject_of(result, along)
    subject += f", at {held}" * bool(held)
    if not style.ci or "lower" not in panel.frame:
        return subject
    robust = "ci_rbc" in result and result.attrs.get("bias_corrected", 1) and not gradients
    kind = "robust bias-corrected" if robust else "conventional"
    kind = "" if result.attrs.get("method") == "trend" else f"{kind} "
    return f"{subject}\n{style.percent} {kind}intervals"
