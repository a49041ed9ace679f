"""The design's promises: a kind of errors or of response is one class, and each step has a name."""

import ast
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pytest

import smoothband as sb
from smoothband._api import fit as api
from smoothband._core.errors.clustered import Clustered
from smoothband._model.responses.mean import Mean
from smoothband._select.ladder import Ladder
from support import ROOT, assert_close, assert_matches, draw


def change_model(monkeypatch, change):
    run = api.run
    monkeypatch.setattr(
        api, "run", lambda outcomes, *grid: run([(t, change(m)) for t, m in outcomes], *grid)
    )


class Tripled(Clustered):
    def loadings(self, totals):
        return 3 * totals


CALLS = {
    "mean": lambda y, x, **options: sb.smooth(y, x, **options),
    "link": lambda y, x, **options: sb.smooth(y > 0, x, family="binomial", **options),
    "quantile": lambda y, x, **options: sb.quantiles(y, x, tau=0.5, **options),
    "density": lambda y, x, **options: sb.density(x**0.5 + np.sin(30 * x) / 70, **options),
}


@pytest.mark.parametrize("call", CALLS)
def test_a_kind_of_errors_reaches_the_bandwidth_the_interval_and_the_band(quiet, monkeypatch, call):
    y, x, _, _ = draw("uniform", 3000)
    y, options = y + np.sin(30 * x), {"cluster": np.arange(3000) // 2, "band": True}
    options["eval"] = np.linspace(0.3, 0.8, 9)
    selected, given = (CALLS[call](y, x, h=h, **options) for h in (None, 0.1))
    change_model(monkeypatch, lambda model: replace(model, errors=Tripled()))
    assert CALLS[call](y, x, **options).h.mean() > 1.2 * selected.h.mean()
    tripled = CALLS[call](y, x, h=0.1, **options)
    assert_matches(tripled, given[["estimate", "estimate_bc"]])
    # A pilot's bandwidth follows the errors too, and moves the size of its noise a little.
    ratio = (tripled.se_rbc / given.se_rbc).median()
    assert_close(ratio, 3, 1e-8 if call in ("mean", "density") else 0.15)
    assert (tripled.band_rbc.diff("bound") / given.band_rbc.diff("bound")).median() > 2


def test_a_kind_of_errors_reaches_a_jump_and_the_controls(monkeypatch):
    y, x, z, _ = draw("uniform", 3000)
    options = {"cluster": np.arange(3000) // 2, "controls": z, "cutoff": 0.5, "h": 0.1}
    given = sb.smooth(y, x, **options)
    change_model(monkeypatch, lambda model: replace(model, errors=Tripled()))
    tripled = sb.smooth(y, x, **options)
    assert_matches(tripled, 3 * given[["jump_se_rbc", "control_effect_se"]])


@dataclass(frozen=True, kw_only=True)
class Exceedance(Mean):
    threshold: float

    def working(self, model, table, rows):
        above = 1.0 * (rows.y + rows.offset > self.threshold)
        return super().working(model, table, rows.with_response(above))


def test_a_response_gets_terms_errors_and_cutoffs(quiet, monkeypatch):
    y, x, z, cluster = draw("uniform", 3000)
    options = {"controls": z, "cluster": cluster, "cutoff": 0.5, "band": True, "neval": 9}
    expected = sb.smooth(y > 0.3, x, **options)
    change_model(
        monkeypatch,
        lambda m: replace(m, response=Exceedance(settings=m.response.settings, threshold=0.3)),
    )
    assert_matches(sb.smooth(y, x, **options), expected.data_vars)


@pytest.mark.parametrize("options", [{}, {"cutoff": 0.5, "by": np.arange(500) % 2}], ids=len)
@pytest.mark.parametrize("function", [sb.smooth, sb.density])
def test_a_traceback_from_the_selector_names_each_step(function, options, monkeypatch):
    monkeypatch.setattr(Ladder, "runs", None)
    y, x, _, _ = draw("uniform", 500)
    with pytest.raises(TypeError) as caught:
        function(*((y, x) if function is sb.smooth else (x,)), **options)
    names = [entry.frame.code.raw.co_qualname for entry in caught.traceback]
    steps = names[names.index(function.__name__) :]
    assert not [name for name in steps if "<" in name]
    assert steps[2:5] == ["fit_tables", "run", "select_bandwidths"]
    assert steps[-2:] == ["Climb.of", "smoothed_crossings"]


def source_nodes(*folders):
    for folder in folders:
        for path in (ROOT / folder).rglob("*.py"):
            yield from ((path, node) for node in ast.walk(ast.parse(path.read_text())))


def test_rows_are_reached_only_through_a_sample():
    reads = [
        f"{path}:{node.lineno}"
        for path, node in source_nodes("api")
        if isinstance(node, ast.Attribute) and node.attr == "part"
    ]
    assert not reads


def test_no_two_classes_share_a_name():
    nodes = source_nodes("api", "engine")
    names = Counter(node.name for _, node in nodes if isinstance(node, ast.ClassDef))
    assert not [name for name, count in names.items() if count > 1]
