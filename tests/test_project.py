"""The README, the notebooks and the packaging files say what is true."""

import json
import re
import tomllib

import nbclient
import nbformat
import pytest

from smoothband._base import limits
from smoothband._results.status import FLAGS
from support import ROOT, assert_close, run_python


def test_the_readmes_example_runs(tmp_path):
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    assert "ci_rbc" in run_python("\n".join(examples), tmp_path)


def test_the_readmes_example_shows_its_plot_in_a_fresh_notebook():
    example = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[0]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(example)])
    outputs = nbclient.execute(notebook, timeout=300).cells[0].outputs
    assert "text/html" in outputs[-1]["data"]
    assert "95% interval" in outputs[-1]["data"]["text/html"]


def test_environment_yml_agrees_with_pyproject():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = [*project["dependencies"], *project["optional-dependencies"]["dask"]]
    wanted = {re.sub(r"\[.*\]", "", name) for name in wanted} | {
        f"python{project['requires-python']}"
    }
    assert set(re.findall(r"- (\S+>=\S+)", (ROOT / "environment.yml").read_text())) == wanted


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_are_stored_without_output(path):
    assert not any(cell.get("outputs") for cell in json.loads(path.read_text())["cells"])


def test_the_manual_lists_every_flag_and_limit():
    results = (ROOT / "docs/results.md").read_text()
    assert all(f"| {flag.mask} | `{flag.meaning}` |" in results for flag in FLAGS)
    page = (ROOT / "docs/input.md").read_text()
    assert all(f" {value:,} |" in page for name, value in vars(limits).items() if name.isupper())


def test_comparisons_check_small_entries_too():
    assert_close([1.0, 1e-3 * (1 + 5e-9)], [1.0, 1e-3])
    with pytest.raises(AssertionError):
        assert_close([1.0, 1e-3 * (1 + 5e-8)], [1.0, 1e-3])
