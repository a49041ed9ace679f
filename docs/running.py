"""A Sphinx extension that runs the manual's Python blocks, and adds what they print and draw.

The blocks of a page share their variables, and run in an empty folder. Each notebook becomes such
a page.
"""

import ast
import contextlib
import io
import json
import re
import tempfile
import textwrap
import warnings
from itertools import count
from pathlib import Path
from typing import Any

import holoviews as hv
import hvplot.xarray  # Its first import chooses bokeh, so that must come before our own choice.
import matplotlib.pyplot as plt
import numpy as np
import panel as pn

from smoothband import SmoothbandWarning

_BLOCK = re.compile(r"(?ms)^( *)```python\n(.*?)^\1```\n")


def _run(code: str, page: str, variables: dict[str, Any]) -> tuple[str, list[Any]]:
    """Return what a block prints, and its figures. As in a notebook, its last value shows too."""
    tree, printed = ast.parse(code), io.StringIO()
    last = tree.body.pop() if isinstance(tree.body[-1], ast.Expr) else None
    with contextlib.redirect_stdout(printed), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SmoothbandWarning)
        exec(compile(tree, page, "exec"), variables)
        value = last and eval(compile(ast.Expression(last.value), page, "eval"), variables)
    ours = [own.message for own in caught if own.category is SmoothbandWarning]
    lines = [textwrap.fill(f"SmoothbandWarning: {message}", 85) + "\n" for message in ours]
    figures = [plt.figure(number) for number in plt.get_fignums()]
    if isinstance(value, pn.viewable.Viewable):
        value = value.select(pn.param.ParamFunction)[0].object()
    if isinstance(value, hv.core.Dimensioned):
        figures.append(hv.render(value))
    elif value is not None and not figures:
        print(value.item() if isinstance(value, np.generic) else value, file=printed)
    return "".join(lines) + printed.getvalue(), figures


def _with_output(app: Any, page: str, source: list[str]) -> None:
    if not _BLOCK.search(source[0]):
        return
    plt.switch_backend("agg")
    hvplot.extension("matplotlib")
    folder, variables, numbers = Path(app.srcdir, "figures"), {"__name__": "__main__"}, count(1)
    folder.mkdir(exist_ok=True)

    def expand(block: re.Match[str]) -> str:
        printed, figures = _run(textwrap.dedent(block[2]), page, variables)
        output = f"\n```text\n{printed}```\n" * bool(printed)
        for figure in figures:
            name = f"{page.replace('/', '-')}-{next(numbers)}.png"
            figure.savefig(folder / name, dpi=110, bbox_inches="tight")
            output += f"\n![The figure that this code draws](/figures/{name})\n"
        plt.close("all")
        return block[0] + textwrap.indent(output, block[1])

    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        source[0] = _BLOCK.sub(expand, source[0])


def _write_notebooks(app: Any) -> None:
    """Write a page for each notebook, unless it is up to date."""
    folder = Path(app.srcdir, "notebooks")
    folder.mkdir(exist_ok=True)
    for notebook in Path(app.srcdir).parent.glob("notebooks/*.ipynb"):
        cells = json.loads(notebook.read_text("utf-8"))["cells"]
        forms = {"markdown": "{}\n", "code": "```python\n{}\n```\n"}
        text = "\n".join(forms[cell["cell_type"]].format("".join(cell["source"])) for cell in cells)
        text += f"\n{{download}}`Download this notebook <../../notebooks/{notebook.name}>`\n"
        page = folder / f"{notebook.stem}.md"
        if not page.exists() or page.read_text("utf-8") != text:
            page.write_text(text, "utf-8")


def setup(app: Any) -> None:
    """Register the extension."""
    app.connect("builder-inited", _write_notebooks)
    app.connect("source-read", _with_output)
