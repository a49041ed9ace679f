"""What ``fit.smoothband`` shows of itself: the summary, and what can be done next."""

import html
from collections.abc import Callable
from dataclasses import dataclass

import xarray as xr

from smoothband._base.errors import muted
from smoothband._results.schema import POINT, group_dims
from smoothband._views.by_row import REGRESSIONS
from smoothband._views.frames import has_cutoff
from smoothband._views.printed import Summary

#: A call, and what it gives.
Step = tuple[str, str]

OF_A_MODEL: list[Step] = [
    ("plot(data=df)", "a panel for each term"),
    ("effects()", "the linear terms"),
    ("predict(df, interval=True)", "the mean at new rows"),
    ("fitted(df), residuals(df), components(df)", "each row's fit, and its parts"),
]


def _of_curves(result: xr.Dataset) -> list[Step]:
    attrs, method = result.attrs, result.attrs.get("method")
    derived = attrs.get("deriv") or attrs.keys() & {"contrast", "relative_to", "slice"}
    steps = [("predict(x, interval=True)", "the estimate at other places")]
    if method in (*REGRESSIONS, "quantiles") and not derived:
        steps.append(("fitted(df), residuals(df), components(df)", "each row's fit, and its parts"))
    if method == "quantiles" and not derived and result.sizes.get("tau", 1) > 1:
        steps.append(("centile(df)", "where new rows lie among the curves"))
    if POINT not in result.dims or "plane" in attrs:
        return steps
    steps.append(("crossing(level)", "where the curve passes a level"))
    if "monotone" not in attrs:
        needs = "" if "cov_rbc" in result else ", after a fit with cov=True"
        steps.append(("peak(), test(null), monotone()", f"its highest point and its shape{needs}"))
        steps.append(("relative_to(x)", f"its change from one x{needs}"))
        steps += [("average()", f"its mean over the rows{needs}")] * (
            method in ("smooth", "quantiles")
        )
    return steps


def next_steps(result: xr.Dataset) -> list[Step]:
    """List the methods that suit a result."""
    if "method" not in result.attrs:
        raise ValueError("this Dataset is no result of smoothband's, or has lost its attributes.")
    steps = [("plot()", "the picture"), ("to_frame(), summary().to_latex()", "the table")]
    if "p_value" in result.data_vars:
        steps += [("significant()", "the tests that pass, at a false discovery rate")] * (
            result["p_value"].size > 1
        )
    elif "estimate" in result.data_vars and "answer" not in result.data_vars:
        steps += _of_curves(result)
    if "estimate" not in result.data_vars:
        return steps
    steps += [("confint(0.9)", "intervals at another level")] * ("se_rbc" in result)
    if has_cutoff(result) and "jump_estimate" in result:
        steps.append(("jump()", "the step at the cutoff"))
    if any(dim in result.dims for dim in group_dims(result.attrs)):
        steps.append(("contrast(a, b)", "one group less another"))
    return steps + [("effects()", "the controls' coefficients")] * ("control_effect" in result)


@dataclass(frozen=True)
class Overview:
    """A summary, or why there is none, over a list of calls."""

    head: Summary
    steps: list[Step]

    @classmethod
    def of(
        cls, summary: Callable[[], Summary], steps: Callable[[], list[Step]], *, lazy: bool
    ) -> "Overview":
        """Showing an object must neither fail, nor warn, nor start a long computation."""
        try:
            with muted():
                waiting = Summary("A lazy result. Its summary needs .compute().", {}, (), ())
                return cls(waiting if lazy else summary(), steps())
        except (ValueError, KeyError) as error:
            return cls(Summary(f"No summary: {error}", {}, (), ()), [])

    def text(self) -> str:
        """Return it for a terminal."""
        width = max((len(call) for call, _ in self.steps), default=0)
        lines = [f"  {call:{width}}  {gives}" for call, gives in self.steps]
        return "\n".join([str(self.head), *["", "Next, on .smoothband:"] * bool(lines), *lines])

    def html(self) -> str:
        """Return it for a notebook."""
        items = "".join(
            f"<li><code>{html.escape(call)}</code>: {html.escape(gives)}</li>"
            for call, gives in self.steps
        )
        steps = f"<p>Next, on <code>.smoothband</code>:</p><ul>{items}</ul>" * bool(items)
        return self.head._repr_html_() + steps


class Explained:
    """An accessor that shows its overview."""

    def _overview(self) -> Overview:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._overview().text()

    def _repr_html_(self) -> str:
        return self._overview().html()
