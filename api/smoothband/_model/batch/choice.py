"""Which groups can be taken through the steps together: those of a call with no options."""

from smoothband._core.domain import Domain
from smoothband._core.errors.independent import Independent
from smoothband._model.bandwidth import BandwidthRule
from smoothband._model.batch import densities, groups, steps
from smoothband._model.model import Model
from smoothband._model.responses.density.response import Density
from smoothband._model.responses.density.side import DensitySide
from smoothband._model.responses.mean import Mean
from smoothband._model.working import PreparedGroup
from smoothband._run.batch import GroupBatch
from smoothband._run.groups import Groups


def in_batches(model: Model, prepared: Groups[PreparedGroup]) -> list[GroupBatch]:
    """Select the bandwidths of the groups that allow it, together."""
    table, rule, response = prepared.table, model.bandwidth, model.response
    if "by" not in table or table.partitions is not None or model.inference.joint:
        return []
    if type(rule) is not BandwidthRule or rule.multiple != 1 or model.domain != Domain():
        return []
    independent = {
        k: group
        for k, group in enumerate(prepared.prepared)
        if group and type(group.curves[0].errors) is Independent
    }
    if response == Mean(settings=steps.SETTINGS) and not model.terms:
        return groups.in_batches({k: group.sample for k, group in independent.items()})
    if (
        type(response) is not Density
        or response.weighted
        or response.settings != densities.SETTINGS
    ):
        return []
    return densities.in_batches(
        {
            k: densities.PlainGroup(side.rows, side.limits, side.ends)
            for k, group in independent.items()
            if isinstance(side := group.curves[0].sides[0], DensitySide)
            and not side.recorded.atoms.size
        }
    )
