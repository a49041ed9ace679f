"""The stored reference cases. See reference/README.md."""

import json

import pandas as pd
import pytest

import smoothband as sb
from support import ROOT, assert_close

FOLDER = ROOT / "tests/reference"
CASES = [case for path in sorted(FOLDER.glob("cases/*")) for case in json.loads(path.read_text())]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_case(case, quiet):
    frame, options = pd.read_csv(FOLDER / "data" / case["data"]), dict(case["kwargs"])
    frame = frame.query(case["query"]) if "query" in case else frame
    for name, kind in case.get("types", {}).items():
        frame[name] = pd.Categorical(frame[name], ordered=kind == "ordered")
    if isinstance(options.get("eval"), dict):
        options["eval"] = pd.DataFrame(options["eval"])
    if "survey" in options:
        options["survey"] = sb.Survey(**options["survey"])
    result = getattr(sb, case["function"])(*case["args"], data=frame, **options)
    assert "expect" in case or "at_most" in case
    for name, values in case.get("expect", {}).items():
        got = result[name].transpose(*case.get("dims", {}).get(name, [...]))
        assert_close(got, values, case["rtol"], name)
    for name, most in case.get("at_most", {}).items():
        assert result[name] <= most * (1 + case["rtol"])
