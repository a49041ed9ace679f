"""Put the variables of a derivative in the unit of x that the caller asked for."""

from smoothband._results.schema import Fields

_LINEAR = {"estimate", "estimate_bc", "se", "se_rbc"}
_STAGES = ("jump_reduced_form", "jump_first_stage")


def _power(name: str, fuzzy: bool) -> int:
    """Return the power of the estimate's units that a variable has."""
    if fuzzy and name.startswith("jump_"):
        # The effect is a ratio of two slopes, and has no unit of x.
        return 1 if name.startswith(_STAGES) else 2 * (name == "jump_stage_cov")
    stem = name.removeprefix("jump_").removeprefix("side_").removeprefix("group_")
    return 1 if stem in _LINEAR else 2 * (stem in ("cov", "cov_rbc"))


def rescaled(fields: Fields, factor: float) -> Fields:
    """Return the variables of some multiple of the estimates."""
    powers = {name: _power(name, "jump_first_stage" in fields) for name in fields}
    return {
        name: (dims, array * factor ** powers[name] if powers[name] else array)
        for name, (dims, array) in fields.items()
    }
