"""A Sphinx extension that runs a page's Python blocks, and adds what they print and draw.

The blocks of a page share their variables, and run in an empty folder.
"""

import ast
import contextlib
import io
import re
import tempfile
from pathlib import Path
from typing import Any

import holoviews as hv
import hvplot
import matplotlib.pyplot as plt

_BLOCK = re.compile(r"(?ms)^```python\n(.*?)^```\n")


def _run(code: str, page: str, variables: dict[str, Any]) -> tuple[str, list[Any]]:
    """Return what a block prints, and its figures. As in a notebook, its last value may be one."""
    tree, printed = ast.parse(code), io.StringIO()
    last = tree.body.pop() if isinstance(tree.body[-1], ast.Expr) else None
    with contextlib.redirect_stdout(printed):
        exec(compile(tree, page, "exec"), variables)
        value = last and eval(compile(ast.Expression(last.value), page, "eval"), variables)
    figures = [plt.figure(number) for number in plt.get_fignums()]
    if isinstance(value, hv.core.Dimensioned):
        figures.append(hv.render(value))
    return printed.getvalue(), figures


def _with_output(app: Any, page: str, source: list[str]) -> None:
    if page not in app.config.running_pages:
        return
    plt.switch_backend("agg")
    hvplot.extension("matplotlib")
    folder, variables = Path(app.srcdir, "figures"), dict[str, Any]()
    folder.mkdir(exist_ok=True)

    def expand(block: re.Match[str]) -> str:
        printed, figures = _run(block[1], page, variables)
        text = block[0] + f"\n```text\n{printed}```\n" * bool(printed)
        for k, figure in enumerate(figures):
            name = f"{page.replace('/', '-')}-{block.start()}-{k}.png"
            figure.savefig(folder / name, dpi=110, bbox_inches="tight")
            text += f"\n![The figure that this code draws](/figures/{name})\n"
        plt.close("all")
        return text

    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        source[0] = _BLOCK.sub(expand, source[0])


def setup(app: Any) -> None:
    """Register the extension."""
    app.add_config_value("running_pages", [], "env")
    app.connect("source-read", _with_output)
