"""The one table of options that do not go together. docs/options.md prints it."""

from typing import NamedTuple

import numpy as np

from smoothband._api.options import Options


class Refusal(NamedTuple):
    """Two options, each as its name or as ``name="value"``, and why."""

    first: str
    second: str
    reason: str


#: Options that have no meaning together.
EXCLUSIVE = (
    Refusal(
        "family",
        "fuzzy",
        "The effect of a treatment is a ratio of two differences in means, in which a link has no "
        "part. Leave family out.",
    ),
    Refusal(
        "robust",
        "family",
        "Counts and shares are skewed, so their far values belong to their mean. Leave one out.",
    ),
    Refusal(
        "robust",
        "fuzzy",
        "The effect of a treatment is a ratio of two differences in means, to which every row "
        "belongs. Leave robust out.",
    ),
    Refusal(
        'family="binomial"',
        "exposure",
        'A probability does not grow in step with size, so exposure is for family="poisson". '
        "For successes among trials, pass trials=.",
    ),
    Refusal(
        'family="poisson"',
        "trials",
        'A count has no most, so trials is for family="binomial". For the time or the people '
        "behind a count, pass exposure=.",
    ),
    Refusal(
        "period",
        "season",
        "A season is told apart from a trend, and period makes x a circle, which has no season "
        "beside the curve itself.",
    ),
    Refusal("period", "bounds", "period makes x a circle, which has no bounds."),
    Refusal(
        "period",
        'kernel="gaussian"',
        "With period the kernel must end, and the gaussian would reach round the circle.",
    ),
    Refusal(
        'errors="serial"',
        "cluster",
        "Clusters of whole units, or of blocks of time, already allow for any memory within them: "
        "pass only one.",
    ),
    Refusal(
        "time",
        "cluster",
        "Clusters of whole units already allow for their memory. For shocks that the units share, "
        "pass blocks of time as a second column of cluster.",
    ),
    Refusal(
        "time",
        'errors="independent"',
        "time is the column along which errors have memory, and independent ones have none.",
    ),
    *(
        Refusal("survey", name, f"The design holds its own {what}: pass Survey({name}=).")
        for name, what in (("weights", "weights"), ("cluster", "units"))
    ),
    Refusal(
        "survey",
        "fweights",
        "A survey's rows are its respondents, and its weights say how many each stands for.",
    ),
    *(
        Refusal("survey", name, "The design alone says which rows share their noise.")
        for name in ("time", 'errors="serial"', 'errors="independent"')
    ),
    Refusal("h", "adjust", "adjust multiplies the selected bandwidth, so pass either h or adjust."),
    Refusal(
        "dim",
        "chunks",
        "With dim, the result follows the cube's chunks: chunk that, and leave chunks out.",
    ),
)

#: Options that have no meaning without another.
DEPENDENT = (
    Refusal("fuzzy", "cutoff", "fuzzy is the treatment taken of a cutoff, so pass cutoff=."),
    Refusal('h="common"', "cutoff", 'h="common" serves both sides of a cutoff, so pass cutoff=.'),
    Refusal(
        "exposure",
        "family",
        'exposure is what each count was counted over, so pass family="poisson".',
    ),
    Refusal("per", "deriv", "per is the unit of x in a slope, so pass deriv=1."),
    Refusal("trials", "family", 'y counts successes among the trials, so pass family="binomial".'),
)

_NO_MEMORY = "Memory is found along one x. Pass blocks of time, or of space, as cluster."
#: Options that a surface and a joint density do not have.
ON_A_LINE = {
    "dim": "The series of a cube are curves. For a surface in each group, pass by=.",
    "cutoff": "A cutoff is a point on a line. Fit the two sides of a border as groups, with by=.",
    "season": "A season repeats along one x. Write it as a control, as in s(date, period='year').",
    "period": "Neither column of a plane can be a circle.",
    "time": _NO_MEMORY,
    'errors="serial"': _NO_MEMORY,
    "deriv": "A surface has a slope in every direction. For that along one column, fit its curve "
    "with the other as a control.",
    "robust": "Wild values are judged along one x. Fit its curve, with the other as s(b).",
    "p": "A surface is a local plane, corrected by a local quadratic.",
    'kernel="gaussian"': "On a plane the kernel must end.",
    "atoms": "A joint density has no atoms. Leave their rows out, or fit them apart.",
}


def is_given(options: Options, option: str) -> bool:
    """Tell whether a call has an option, or for ``name="value"`` that value of it."""
    name, _, wanted = option.partition("=")
    value = getattr(options, name)
    if wanted:
        # A kernel may be named by its first three letters.
        names = {wanted.strip('"'), wanted[1:4] if name == "kernel" else None}
        return isinstance(value, str) and value.lower() in names
    if name in ("deriv", "adjust"):
        return not (isinstance(value, int | float | np.number) and value == (name == "adjust"))
    if name == "robust":
        return bool(value)
    if name == "atoms":
        return value is not False and not (isinstance(value, str) and value == "auto")
    # A common bandwidth is selected, and so is no h of the caller's.
    return value is not None and not (name == "h" and is_given(options, 'h="common"'))


def refuse_pairs(options: Options) -> None:
    """Refuse an option that cannot go with another, or that lacks one."""
    for first, second, reason in EXCLUSIVE:
        if is_given(options, first) and is_given(options, second):
            raise ValueError(f"{first} cannot be combined with {second}. {reason}")
    for first, second, reason in DEPENDENT:
        if is_given(options, first) and not is_given(options, second):
            raise ValueError(reason)


def refuse_on_plane(options: Options) -> None:
    """Refuse what only a curve has."""
    if options.method == "quantiles":
        raise ValueError(
            "quantiles has curves and no surfaces. Write y ~ a + s(b), or for quantiles in several "
            "columns at once use npqreg."
        )
    if options.method == "trend":
        raise ValueError("trend is the slope along one x. Write y ~ a + b, or y ~ a + s(b).")
    for option, reason in ON_A_LINE.items():
        if is_given(options, option) and not (option == "p" and options.p == 1):
            subject = "a joint density" if options.method == "density" else "a surface"
            raise ValueError(f"{option} cannot be combined with {subject}. {reason}")
