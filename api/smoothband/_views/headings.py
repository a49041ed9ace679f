"""The words that a journal prints for the names of a result's variables and attributes."""

import re

_HEADINGS = {
    "estimate": "Estimate",
    "estimate_bc": "Bias-corrected",
    "se": "SE",
    "se_rbc": "Robust SE",
    "h": "Bandwidth",
    "usual h": "Usual bandwidth",
    "b": "Bias bandwidth",
    "hx": "Bandwidth in x",
    "eff_n": "Observations",
    "p_value": "p",
    "p_effect": "p (no effect)",
    "p_bend": "p (linear)",
    "statistic": "Largest t",
    "status": "Flags",
    "flags": "Flags",
    "eval_point": "Point",
    "tau": "Quantile",
    "control": "Term",
    "term": "Term",
    "effect": "Coefficient",
    "odds_ratio": "Odds ratio",
    "rate_ratio": "Rate ratio",
    "reference": "Reference",
    "errors": "Errors",
    "location": "Location",
    "answer": "Finding",
    "limit": "Limit",
    "first_stage": "First stage",
    "first_stage_se": "First stage SE",
    "reduced_form": "Reduced form",
    "reduced_form_se": "Reduced form SE",
    "atom": "Value",
    "atom_share": "Share",
    "gradient": "Gradient",
    "gradient_se": "Gradient SE",
    "scale_factor": "Scale factor",
    "bwselect": "Selector",
}
#: Those of intervals, which follow their level.
_INTERVALS = {
    **dict.fromkeys(("ci_rbc", "ci", "interval", "location_ci"), "CI"),
    **dict.fromkeys(("band_rbc", "band"), "uniform band"),
    "ci_ar": "Anderson-Rubin CI",
}
#: The variables that a column's name may follow, with a side or a column of x.
_WITH_SUFFIX = "gradient_se", "gradient", "eff_n", "limit", "hx", "h"
_FACTS = {
    "n_dropped": "incomplete rows",
    "p": "polynomial order",
    "q": "order of the bias correction",
    "deriv": "derivative",
    "bwselect": "bandwidth",
    "bwmethod": "bandwidth criterion",
    "bwtype": "kind of bandwidth",
    "regtype": "local fit",
    "adjust": "multiple of the bandwidth",
    "vce": "variance estimator",
    "n_clusters": "clusters",
    "cluster_2": "second cluster",
    "n_clusters_2": "second clusters",
    "n_strata": "number of strata",
    "fpc": "population size",
    "design_df": "design df",
    "fweights": "frequency weights",
    "cweights": "counterfactual weights",
}
#: Parts of the notes that name variables.
_PHRASES = {
    "ci_rbc is centred on estimate_bc, the bias-corrected estimate, not on estimate.": (
        "Confidence intervals (CI) are centred on the bias-corrected estimate."
    ),
    "No bias correction: estimate_bc and ci_rbc repeat the uncorrected values.": (
        "No correction is made for bias."
    ),
    "ci is centred on estimate, and makes": "The CI is centred on the estimate, and makes",
    "band_rbc covers the whole curve at once; ci_rbc one": (
        "The uniform band covers the whole curve at once; the CI one"
    ),
    "ci_ar is Anderson and Rubin's interval, which holds": "Anderson and Rubin's interval holds",
    "p_effect tests whether a term is level, and p_bend whether": (
        "The first p-value tests whether a term is level, and the second whether"
    ),
    "% ci_rbc [": "% CI [",
    " more effects are in control_effect.": " more effects are not shown.",
    " more effects are in effects().": " more effects are not shown.",
}
#: Advice on what to call next, which is for the analyst and not for a reader.
_ADVICE = re.compile(
    r" to_frame\(\) has [\d,]+ more rows\.| To tell that from the trend, pass .*"
    r"| Pass regions as cluster\.|^To follow what was counted as noise, .*"
)


def heading(name: object) -> str:
    """Return the heading of a column. The caller's own names stay as they are."""
    name = str(name)
    level, _, rest = name.partition("% ")
    if rest in _INTERVALS:
        return f"{level}% {_INTERVALS[rest]}"
    if name in _HEADINGS:
        return _HEADINGS[name]
    stem = next((stem for stem in _WITH_SUFFIX if name.startswith(f"{stem}_")), None)
    return f"{_HEADINGS[stem]}, {name[len(stem) + 1 :]}" if stem else name


def fact(name: str) -> str:
    """Return the words for one of the attributes under a title."""
    return _FACTS.get(name, name)


def note(text: str) -> str:
    """Return a note for a reader who has not seen the code. It may be empty."""
    for phrase, words in _PHRASES.items():
        text = text.replace(phrase, words)
    return _ADVICE.sub("", text)
