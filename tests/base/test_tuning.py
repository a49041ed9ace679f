"""Tuned constants, and the study that moves them."""

import ast
import re
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

import smoothband as sb
from replication import sensitivity
from replication.sensitivity import Constant
from replication.unseen import UNSEEN

SOURCES = [path.read_text("utf-8") for path in Path(sb.__file__).parent.rglob("*.py")]
CLASSES = [
    (node, text.splitlines())
    for text in SOURCES
    if "(Tuning)" in text
    for node in ast.parse(text).body
    if isinstance(node, ast.ClassDef) and "Tuning" in map(ast.unparse, node.bases)
]


def test_the_study_finds_one_instance_of_each_rule():
    instances = sorted(type(rule).__name__ for rule in sensitivity.rules().values())
    assert instances == sorted(node.name for node, _ in CLASSES)
    assert all(rule.__dataclass_params__.frozen for rule in sensitivity.rules().values())


def test_each_constant_is_a_number_on_its_own_line_under_its_reason():
    for node, lines in CLASSES:
        assert ast.get_docstring(node), node.name
        for field in node.body[1:]:
            assert isinstance(field, ast.AnnAssign), node.name
            assert ast.unparse(field.annotation) in ("int", "float"), field.target.id
            assert lines[field.lineno - 2].startswith("    #: "), field.target.id


def test_each_constant_is_read_and_has_its_row_in_the_manual():
    code = "\n".join(SOURCES)
    manual = (Path(__file__).parents[2] / "docs/sensitivity.md").read_text("utf-8")
    tables = dict(re.findall(r"(?s)### (\w+)\n(.*?)(?=\n#|\Z)", manual))
    assert tables.keys() == sensitivity.rules().keys()
    for name, rule in sensitivity.rules().items():
        listed = re.findall(r"(?m)^\| `(\w+)` \| (\S+)", tables[name])
        assert listed == [(f.name, f"{f.default:.3g}") for f in fields(rule)], name
        assert all(re.search(rf"\.{field}\b", code) for field, _ in listed), name


@pytest.mark.parametrize(
    ("value", "down", "up"),
    [(8, 4, 16), (1, 0, 2), (3.0, 1.5, 6), (0.5, 1 / 3, 2 / 3), (1.2, 1.1, 1.4)],
)
def test_a_move_keeps_a_constant_within_its_range(value, down, up):
    assert [sensitivity.moved(value, k) for k in (0.5, 2)] == pytest.approx([down, up])


def test_a_constant_is_moved_only_on_samples_that_read_it_and_is_put_back(monkeypatch):
    names = ["mean/ripple", "density/bound"]
    monkeypatch.setattr(sensitivity, "UNSEEN", {name: UNSEEN[name] for name in names})
    constant = Constant("STEP_BACK", "regression")
    value, outcomes = constant.value, sensitivity.trials(constant, 2)
    assert list(outcomes) == ["mean/ripple"]
    assert constant.value == value
    # A greater noncentrality gives a narrower bandwidth, and so a longer interval.
    lengths = sensitivity.changes(outcomes["mean/ripple"])[..., 2]
    assert (np.sign(lengths) == [-1, 1]).all()
