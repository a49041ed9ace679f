"""Names, labels and attributes of results, in forms that netCDF and Zarr can store."""

import json
import re
import zlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from smoothband._base.errors import show
from smoothband._results.status import flag_attrs

SCHEMA_VERSION = 1
POINT = "eval_point"
POINT_2 = "eval_point_2"
PHASE = "phase"
CUTOFF = "cutoff"
#: The smooth controls, and the knots or the coefficients of each.
SPLINE, KNOT = "smooth_control", "knot"
#: The surfaces among the controls, and the coefficients of each.
SURFACE, SURFACE_TERM = "surface_control", "surface_term"
#: The levels of fixed effects that each lie in one group.
LEVEL = "control_level"
BOUNDS = np.array(["lower", "upper"], dtype=object)
SIDES = np.array(["left", "right"], dtype=object)
#: Each estimate, with its standard error and its covariance across points.
ESTIMATES = ("estimate", "se", "cov"), ("estimate_bc", "se_rbc", "cov_rbc")

_FLOATS = (float, np.floating)

#: Variables by name, each as its dimensions and its array.
Fields = dict[str, tuple[tuple[str, ...], Any]]

#: Each variable's long name, and whose units it has: the estimate's, its error's, or x's.
_VARIABLES = {
    "estimate": ("{}", "estimate"),
    "estimate_bc": ("{}, bias-corrected", "estimate"),
    "se": ("standard error", "error"),
    "se_rbc": ("robust standard error", "error"),
    "ci": ("conventional interval", "estimate"),
    "ci_rbc": ("robust bias-corrected interval", "estimate"),
    "band_rbc": ("uniform band", "estimate"),
    "band": ("uniform band, without bias correction", "estimate"),
    "band_critical": ("critical value of the band", None),
    "cov": ("covariance of the estimates", None),
    "cov_rbc": ("covariance of the bias-corrected estimates", None),
    "influence": ("influence on the bias-corrected estimate", "error"),
    "h": ("bandwidth", "axis"),
    "b": ("bandwidth of the bias estimate", "axis"),
    "hx": ("bandwidth in x", None),
    "eff_n": ("observations in the window", None),
    "gradient": ("gradient", None),
    "gradient_se": ("standard error of the gradient", None),
    "status": ("status flags", None),
}
#: Names that a coordinate taken from the caller's columns must not use, in any result.
RESERVED = frozenset(
    {*_VARIABLES, POINT, POINT_2, "bound", "obs", "bwselect", "stage", "given", "covariate"}
    | {"tau", "variable", "degree", "objective", "scale_factor", "quantity", "eval_y", "profile"}
    | {f"{name}_{end}" for name in ("ci", "ci_rbc", "band", "band_rbc") for end in BOUNDS}
    | {"c_bw", "bw_mp2", "bw_mp3", "V", "B1", "B2", "R"}
)
# Only the estimators that give these reserve their names, since columns may already carry them.
_VARIABLES |= {
    "df": ("degrees of freedom of the intervals", None),
    "atom_share": ("share of the rows at the atom", None),
    "atom_total": ("share of the rows at all atoms", None),
    "dropped_shift": ("what the levels without events add to the link", None),
    "control_effect": ("coefficient of the control", None),
    "control_effect_se": ("standard error of the coefficient", None),
    "control_mean": ("value at which the control is held", None),
    "control_level_effect": ("effect of the level, less the mean of its group", None),
    "spline_knots": ("knots of the smooth control", None),
    "spline_coefficients": ("coefficients of its cubic B-splines, less their mean", None),
    "spline_surface": ("coefficients of the products of two splines, less their mean", None),
    "p_effect": ("p-value of a level surface", None),
    "p_bend": ("p-value of a plane", None),
    "intercept": ("mean of the sum of all terms, on the scale of the link", None),
    "term_mean": ("mean of the term's curve, on the scale of the link", None),
    "coefficient_cov": ("covariance of the coefficients in the anchor's regression", None),
    "coefficient_df": ("degrees of freedom of those coefficients", None),
    "coefficient_of": ("position of its control, or -1 - k for spline k of the anchor", None),
    "anchor_cov": ("covariance of the anchor's curve with the coefficients", None),
    "anchor_variance": ("variance that the coefficients add to the anchor's curve", None),
    "group_cov": ("covariance of two groups' estimates", None),
    "group_cov_rbc": ("covariance of two groups' bias-corrected estimates", None),
    "autocorrelation": ("autocorrelation of the errors at one step", None),
    "season": ("season of {}", "error"),
    "season_se": ("standard error of the season", "error"),
    "season_ci": ("interval of the season", "error"),
    "p_value": ("p-value", None),
    "n_set_aside": ("wild rows that were set aside", None),
    "wild_beyond": ("distance from the curve beyond which a row is wild", "error"),
    "share_below": ("share of the rows at or below the point", None),
    "distance_below": ("that share times the rows' mean distance from the point", None),
    "share_left_of_cutoff": ("share of the rows to the left of the cutoff", None),
}
_STAGES = {
    "ci_ar": ("interval that holds under a weak first stage", None),
    "stage_cov": ("covariance of the two bias-corrected jumps", None),
} | {
    f"{stage}{end}": (words.format(jump), units)
    for stage, jump, units in (
        ("reduced_form", "jump of the outcome", "error"),
        ("first_stage", "jump of the treatment", None),
    )
    for end, words in (
        ("", "{}"),
        ("_bc", "{}, bias-corrected"),
        ("_se", "standard error of the {}"),
        ("_se_rbc", "robust standard error of the {}"),
    )
}
#: What a fit keeps of a fuzzy cutoff's two stages.
STAGE_VARIABLES = tuple(name for name in _STAGES if name != "ci_ar")
#: The names that a fuzzy cutoff adds to a result, or to its jump.
STAGE_NAMES = (*_STAGES, *(f"jump_{name}" for name in _STAGES), "ci_ar_lower", "ci_ar_upper")
#: The names that a covariance adds to a regression, for its average.
SHARE_NAMES = "share_below", "distance_below", "share_left_of_cutoff"
#: The names that a cutoff adds to a result, or to its jump.
CUTOFF_NAMES = (
    *("cutoff", "side", "limit", "p_value"),
    *(f"{prefix}_{name}" for prefix in ("jump", "side") for name in _VARIABLES),
)


def on(dims: tuple[str, ...] = (POINT,), /, **arrays: Any) -> Fields:
    """Return arrays that share their dimensions as fields."""
    return {name: (dims, array) for name, array in arrays.items()}


def arrays_of(fields: Fields) -> dict[str, Any]:
    """Return the arrays of some fields, without their dimensions."""
    return {name: array for name, (_, array) in fields.items()}


def stack(dim: str, pieces: list[Fields]) -> Fields:
    """Join like fields along a new first dimension."""
    return {
        name: ((dim, *dims), np.stack([piece[name][1] for piece in pieces]))
        for name, (dims, _) in pieces[0].items()
    }


class Labelled(Protocol):
    """A column of the input, as far as a result describes it."""

    @property
    def label(self) -> str:
        """What tables and plots call it."""

    @property
    def units(self) -> str | None:
        """Its units, if known."""


@dataclass(frozen=True)
class Quantity:
    """What is estimated."""

    label: str
    units: str | None = None
    #: What a season adds to, if that is another quantity: the curve behind a slope, or its link.
    seasonal: "Quantity | None" = None

    @classmethod
    def of(cls, column: Labelled) -> "Quantity":
        """Return a column's own quantity."""
        return cls(column.label, column.units)

    def per(self, column: Labelled, order: int) -> "Quantity":
        """Return this quantity's derivative in a column."""
        if order == 0:
            return self
        power = "" if order == 1 else f"^{order}"
        own, per = length_units(self.units), length_units(column.units)
        units = f"{own} / {_bracket(per)}{power}" if own and per else None
        label = f"d{power} {_bracket(self.label)} / d {column.label}{power}"
        # Without units of its own to carry those of x, a slope in time would not say "per day".
        label = f"{label}, per {_bracket(per)}{power}" if per and not own else label
        return Quantity(label, units, self.seasonal or self)

    @classmethod
    def distribution(cls, of: str, column: Labelled, deriv: int) -> "Quantity":
        """Return a CDF, a density or a derivative of one."""
        if deriv == 0:
            return cls(f"CDF of {of}")
        units = f"1 / {_bracket(length_units(column.units))}" if column.units else None
        return cls(f"density of {of}", units).per(column, deriv - 1)


def _bracket(text: str | None) -> str:
    return f"({text})" if " " in str(text) else str(text)


def name_in_file(name: str) -> str:
    """Return a column's name as one that files accept."""
    return re.sub(r"^[^\w]|[/\\\x00-\x1f\x7f]|\s$", "_", name[:80]) or "_"


def storable_name(name: str, taken: Collection[str] = ()) -> str:
    """Return a column's name as one that files accept and that no variable of ours has."""
    name = name_in_file(name)
    name = f"_{name}" if name.startswith("profile_") else name
    while name in RESERVED or name in taken:
        name += "_"
    return name


def storable_labels(levels: pd.Index) -> np.ndarray:
    """Return labels as numbers, booleans or times where they all are, and else as text."""
    if isinstance(levels.dtype, np.dtype) and levels.dtype.kind in "biufmM":
        return levels.to_numpy()
    plain = pd.Index(list(levels))
    if isinstance(plain.dtype, np.dtype) and plain.dtype.kind in "biufmM":
        return plain.to_numpy()
    texts = [str(level) for level in levels]
    # Labels such as 1 and "1" must stay two.
    return np.array(texts if len(set(texts)) == len(texts) else list(map(show, levels)), object)


def storable_attrs(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out None, and write flags as 0 or 1 and lists as JSON."""

    def stored(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, list | tuple):
            return json.dumps(value)
        if isinstance(value, int):
            return int(value) if abs(value) < 2**63 else str(value)
        return value

    return {name: stored(value) for name, value in attrs.items() if value is not None}


def describe(name: str, quantity: Quantity, axis_units: str | None) -> dict[str, Any]:
    """Return a variable's attributes."""
    prefix, _, rest = name.partition("_")
    if prefix in ("jump", "side") and (attrs := describe(rest, quantity, axis_units)):
        where = "of the jump" if prefix == "jump" else "at the cutoff"
        return attrs | {"long_name": f"{attrs['long_name']} ({where})"}
    if not (found := _VARIABLES.get(name) or _STAGES.get(name)):
        return {}
    template, source = found
    of_level = prefix == "season" or name == "wild_beyond"
    quantity = quantity.seasonal if of_level and quantity.seasonal else quantity
    attrs = {"long_name": template.format(quantity.label)}
    units = {
        "estimate": position_units(quantity.units),
        "error": length_units(quantity.units),
        "axis": length_units(axis_units),
    }
    if source and units[source]:
        attrs["units"] = units[source]
    return attrs | flag_attrs() if name == "status" else attrs


def label_key(label: Any) -> str:
    """Return text that identifies a group's label, whatever type a file gave back for it."""
    return str(pd.Index([label])[0])


def group_key(text: str) -> int:
    """Return the number that stands for a `label_key` once the label itself may have changed."""
    return zlib.crc32(text.encode(errors="surrogatepass"))


def level_key(level: Any) -> str:
    """Return text for a control's level, the same whether a whole number is held as a float."""
    whole = isinstance(level, _FLOATS) and level.is_integer()
    return str(int(level) if whole else level)


def term_label(control: str, level: str) -> str:
    """Return the label of one level of a categorical control."""
    return f"{control}[{level}]"


def zone_in_path(zone: str) -> str:
    """Return the name in a description such as "tzfile('/usr/share/zoneinfo/Europe/Paris')"."""
    match = re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", zone)
    return match[1] if match else zone


def group_dims(attrs: Mapping[Any, Any]) -> list[str]:
    """Return the dimensions that ``by`` gave a result. Several are stored as a JSON list."""
    by = attrs.get("by", "[]")
    return json.loads(by) if by.startswith("[") else [by]


def position_units(units: str | None) -> str | None:
    """Return the units of a position in words that no reader of netCDF takes for a date's."""
    # Readers look for the bare letters, inside other words too.
    return units and re.sub(r"\bsince\b", "after", units).replace("since", "Since")


def length_units(units: str | None) -> str | None:
    """Return the units of a difference of two positions, which has no origin."""
    length, *origin = re.split(r"\s+(?:since|after)\s", units or "", maxsplit=1)
    # Some readers would turn the plural, such as "days", into durations.
    return (
        position_units(length.removesuffix("s") if origin and len(length) > 3 else length) or None
    )
