"""Any two options work together on a plane, or one of them stands in its table of refusals."""

import re
from itertools import combinations

import dask
import dask.dataframe as dd
import numpy as np
import pytest

import smoothband as sb
from pairs import NEEDS, VALUES, Pair, covering, frame, options_of, refusal_of
from smoothband._api.refusals import ON_A_LINE
from support import ROOT, assert_matches

AXES = {"x": np.linspace(6, 114, 5), "draw": np.linspace(6, 114, 4)}
ON_PLANE = {
    name: VALUES[name]
    for name in (
        "by",
        "controls",
        "family",
        "exposure",
        "trials",
        "weights",
        "fweights",
        "cluster",
        "adjust",
        "level",
        "band",
        "seed",
        "chunks",
    )
}
ON_PLANE |= {
    "errors": ["independent"],
    "atoms": [False],
    "kernel": ["uniform"],
    "aspect": ["equal"],
}
ON_PLANE |= {"survey": VALUES["survey"][:1]}
ON_PLANE |= {"bounds": [{"draw": (0, 120)}], "h": [45.0], "neval": [6], "eval": [AXES]}
#: The options that need one that a plane lacks, or scattered points.
BY_THE_WAY = {"at_cutoff", "fuzzy", "cov", "per"}


class OnPlane(Pair):
    def fit(self, data=None, **more):
        options = ({} if "neval" in self.options else {"eval": AXES}) | self.options | more
        controls = "".join(f" + {name}" for name in options.pop("controls", []))
        first = (
            ["x", "draw"]
            if self.function == "density"
            else f"{self.outcome} ~ s(x, draw){controls}"
        )
        return getattr(sb, self.function)(first, data=frame() if data is None else data, **options)


def pairs_of(function):
    choices = [(n, v) for n in options_of(getattr(sb, function)) for v in ON_PLANE.get(n, [])]
    for first, second in combinations(choices, 2):
        options = NEEDS.get(first[0], {}) | NEEDS.get(second[0], {}) | dict([first, second])
        if first[0] != second[0] and not refusal_of(pair := OnPlane(function, options)):
            yield pair


CALLS = covering([*pairs_of("smooth"), *pairs_of("density")])


@pytest.mark.parametrize("function", [sb.smooth, sb.density])
def test_every_option_is_tried_or_refused(function):
    refused = {option.partition("=")[0] for option in ON_A_LINE}
    assert set(options_of(function)) <= {*ON_PLANE, *refused, *BY_THE_WAY}


@pytest.mark.parametrize("call", CALLS, ids=str)
def test_a_call_works_with_the_methods_of_a_plane(quiet, call):
    fit, data = call.fit().compute(), frame()
    assert (
        np.isfinite(fit.ci_rbc).all() and (fit.se_rbc > 0).all() and (fit.status == 0).mean() > 0.7
    )
    view, one = fit.smoothband, (fit.isel(adjust=0) if "adjust" in fit.dims else fit).smoothband
    assert len(view.to_frame()) == view.table().sel(quantity="se").size == fit.estimate.size
    assert "draw" in str(view.summary())
    assert (view.confint(0.5).diff("bound") < fit.ci_rbc.diff("bound")).all()
    assert view.predict({"x": [50, 60], "draw": [70, 20]}).notnull().all()
    if call.function == "smooth":
        assert one.residuals(data).notnull().mean() > 0.75
    if (
        "by" in call.options
        and not isinstance(call.options.get("cluster"), list)
        and "chunks" not in call.options
    ):
        assert (view.contrast("a", "b").se > 0).all()


@pytest.mark.parametrize("call", CALLS[::4], ids=str)
def test_partitions_give_the_fit_in_memory(quiet, call):
    with dask.config.set(scheduler="synchronous"):
        got = call.fit(dd.from_pandas(frame(), npartitions=3)).compute()
    assert_matches(got, call.fit().compute().data_vars)


@pytest.mark.parametrize("option", ON_A_LINE)
def test_an_option_of_curves_is_refused_with_its_reason(option):
    name, _, value = option.partition("=")
    call = OnPlane("density" if name == "atoms" else "smooth", {})
    given = value.strip('"') or ([0.0] if name == "atoms" else VALUES[name][0])
    with pytest.raises(ValueError, match=re.escape(ON_A_LINE[option])):
        call.fit(**{name: given})
    assert f"| `{option}` | {ON_A_LINE[option]} |" in (ROOT / "docs/surfaces.md").read_text()


def test_quantiles_have_no_surface():
    with pytest.raises(ValueError, match="curves and no surfaces"):
        sb.quantiles("mean ~ s(x, draw)", data=frame())
