"""How a result lies on a plane: along its two columns, or at scattered points."""

import json
import re
from collections.abc import Mapping
from typing import Any

from smoothband._results.schema import RESERVED, name_in_file

#: The dimension along which a plane's two bandwidths lie.
COVARIATE = "covariate"
#: Names that a plane takes in a result, beside those that every result does.
PLANE_NAMES = "df", "p_effect", "p_bend"
#: Names that only other results have, and which so are free for the columns of a plane.
_FREE = frozenset({"b", "hx", "degree", "gradient", "V", "B1", "B2", "R"})
#: Names that tables and plots would take for those of other dimensions.
_TELLING = "cutoff", "side", "phase", "control", "knot", "atom", "adjust", "outcome", "p_value"


def axis_names(columns: list[str], taken: tuple[str, ...], *, scattered: bool) -> list[str]:
    """Name the coordinates of two columns. Those of points may hold no space in a file."""
    names: list[str] = []
    for column in columns:
        name = name_in_file(re.sub(r"\s", "_", column) if scattered else column)
        while name in RESERVED - _FREE or name in (*taken, *_TELLING, *names):
            name += "_"
        names.append(name)
    return names


def plane_axes(attrs: Mapping[Any, Any]) -> list[str]:
    """Return the names of a result's two coordinates, or none if it lies on a line."""
    return json.loads(attrs.get("plane", "[]"))


def x_names(attrs: Mapping[Any, Any]) -> list[str]:
    """Return the name of a result's x, or the two of a plane."""
    return json.loads(attrs["x_name"]) if "plane" in attrs else [attrs["x_name"]]
