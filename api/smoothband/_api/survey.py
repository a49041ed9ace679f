"""`Survey`: how a sample was drawn."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from smoothband._api.options import Options
from smoothband._base import checks
from smoothband._base.errors import show
from smoothband._base.types import Data


@dataclass(frozen=True, kw_only=True, eq=False)
class Survey:
    """A survey's design, to pass as ``survey=``. Each column is a name in ``data``, or an array.

    Pass all the survey's rows to the fit, and pick a subpopulation with ``by``. Rows that were
    filtered out beforehand may take whole units with them, which the errors then cannot count.

    Parameters
    ----------
    weights : array_like or str, optional
        The sampling weights.
    cluster : array_like or str, optional
        The primary sampling unit. Its labels may repeat from one stratum to the next. Without it,
        each row is a unit.
    strata : array_like or str, optional
        The strata, within each of which units were drawn.
    fpc : array_like or str, optional
        The number of units in the population of each row's stratum, or if it is under 1 the share
        of them that was drawn. Without it, units are taken to be drawn with replacement.
    replicates : list of str, DataFrame or array_like, optional
        The replicate weights, one column each, in place of ``cluster``, ``strata`` and ``fpc``.
        They are whole weights, and not factors on ``weights``.
    scale : float or list of float, optional
        With ``replicates``, what multiplies each squared difference from the full estimate. For R
        replicates it is ``(R - 1) / R`` for the jackknife, ``1 / R`` for BRR and the bootstrap,
        ``1 / (R * (1 - k) ** 2)`` for Fay's method, and ``4 / 80`` for the American Community
        Survey. A list has one for each replicate, as a stratified jackknife needs.

    Examples
    --------
    >>> import numpy as np
    >>> import smoothband as sb
    >>> rows = np.arange(3000)
    >>> df = sb.datasets.fan_gijbels(3000).assign(region=rows % 15, village=rows % 2)
    >>> design = sb.Survey(weights=1 + rows % 3, cluster="village", strata="region")
    >>> sb.smooth("y ~ x", data=df, survey=design).attrs["design_df"]
    15
    """

    weights: Data | None = None
    cluster: Data | None = None
    strata: Data | None = None
    fpc: Data | None = None
    replicates: Data | None = None
    scale: float | Sequence[float] | None = None

    def __post_init__(self) -> None:
        of_units = [n for n in ("cluster", "strata", "fpc") if getattr(self, n) is not None]
        if self.replicates is None:
            if self.scale is not None:
                raise ValueError("scale multiplies the variance of replicates, so pass those.")
            if self.weights is None and not of_units:
                raise ValueError("A Survey needs weights, cluster, strata or fpc.")
            return
        if of_units:
            raise ValueError(
                f"replicates cannot be combined with {of_units[0]}. The replicate weights already "
                "hold the design, so pass one or the other."
            )
        if self.weights is None:
            raise ValueError("replicates needs weights, which give the full estimate.")
        if self.scale is None:
            raise ValueError(
                "replicates needs scale, which the survey's guide gives. For R replicates it is "
                "(R - 1) / R for the jackknife, 1 / R for BRR, 1 / (R * (1 - k) ** 2) for Fay's "
                "method, and 4 / 80 for the American Community Survey."
            )
        for scale in np.ravel(np.array(self.scale, object)):
            checks.positive("scale", scale)


def with_columns_of_survey(options: Options) -> Options:
    """Return the options with a survey's columns among the data arguments."""
    if (survey := options.survey) is None:
        return options
    if not isinstance(survey, Survey):
        raise TypeError(
            f"survey must be a Survey, such as sb.Survey(weights='w', strata='region'); got "
            f"{show(survey)}."
        )
    return replace(options, survey=True, **vars(survey))
