"""What the tests share: comparisons, designs of x, and one table of every estimator."""

import os
import subprocess
import sys
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest

import smoothband as sb

ROOT = Path(__file__).parent.parent


#: An entry that passes through 0 keeps the rounding of the others. So each may also be off by
#: this share of what the largest may, and by rounding in the largest's last digits.
SMALL, ROUNDING = 1e-4, 1e-13


def assert_close(got, want, rtol=1e-8, name=""):
    """Hold each entry to rtol of its own size, with NaN in the same places."""
    got, want = np.squeeze(np.asarray(got, float)), np.squeeze(np.asarray(want, float))
    assert got.shape == want.shape, name
    largest = np.abs(want[np.isfinite(want)]).max(initial=0)
    floor = min(max(rtol * SMALL, ROUNDING), rtol) * largest
    # No entry gets more room than rtol times the largest.
    for own, atol in ((rtol, floor), (0, rtol * largest)):
        np.testing.assert_allclose(got, want, rtol=own, atol=atol, equal_nan=True, err_msg=name)


def assert_matches(result, expected, rtol=1e-8):
    """Compare every variable of a Dataset or dict."""
    assert len(expected)
    for name in expected:
        assert_close(result[name], expected[name], rtol, name)


def flagged(result, meaning):
    """Return where a result's status has a flag."""
    attrs = result.status.attrs
    mask = attrs["flag_masks"][attrs["flag_meanings"].split().index(meaning)]
    return (result.status.values & mask) != 0


def recorded(function, *args, **kwargs):
    """Return a call's result, and the messages of its warnings, which must all be the library's."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(*args, **kwargs)
    assert all(w.category is sb.SmoothbandWarning for w in caught), [w.message for w in caught]
    return result, [str(w.message) for w in caught]


def run_python(code, cwd=None, timeout=600, **environment):
    """Run code in a new interpreter, and return what it prints."""
    environment = os.environ | {"PYTHONPATH": str(ROOT / "tests")} | environment
    command = [sys.executable, "-c", code]
    done = subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=timeout
    )
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


DESIGNS = {
    "uniform": lambda random, n: random.random(n),
    "tied": lambda random, n: random.integers(0, 60, n) / 60,
    "lightly tied": lambda random, n: random.integers(0, n, n) / n,
    "evenly spaced": lambda random, n: random.permutation(n) / 4096,
    "skewed": lambda random, n: random.lognormal(size=n),
    "gapped": lambda random, n: (x := random.random(n)) + 0.6 * (x > 0.5),
    "far from zero": lambda random, n: 1e6 + random.random(n),
}


def draw(design, n, seed=0):
    """Return y, x, weights and cluster labels."""
    random = np.random.default_rng(seed)
    x = DESIGNS[design](random, n)
    y = np.sin(2 * (x - np.median(x)) / x.std()) + random.standard_normal(n) / 2
    return y, x, random.uniform(0.2, 3, n), random.integers(0, 25, n)


@dataclass(frozen=True)
class Estimator:
    """A public function, with what a generic test must know of it."""

    name: str
    takes_y: bool = True
    #: The column that ``eval`` lies along.
    axis: str = "x"
    #: The estimate's units, as powers of those of y and of x; None for a selector.
    units: tuple[int, int] | None = None
    weights: bool = False
    fixed: dict = field(default_factory=dict)

    @property
    def mixed(self):
        return self.name.startswith("np")

    @property
    def has_grid(self):
        return self.name != "npcdistbw"

    def __call__(self, y, x, **options):
        columns = (y, x) if self.takes_y else (x,)
        return getattr(sb, self.name)(*columns, **self.fixed | options)


_NO_BAR = {"progress": False, "nmulti": 1}
ESTIMATORS = [
    Estimator("smooth", units=(1, 0), weights=True),
    Estimator("density", takes_y=False, units=(0, -1), weights=True),
    Estimator("lprobust", units=(1, 0), weights=True),
    Estimator("lpbwselect", weights=True),
    Estimator("kdrobust", takes_y=False, units=(0, -1), weights=True),
    Estimator("kdbwselect", takes_y=False, weights=True),
    Estimator("lpdensity", takes_y=False, units=(0, -1), weights=True),
    Estimator("lpbwdensity", takes_y=False, weights=True),
    Estimator("lpcde", axis="y", units=(-1, 0), weights=True),
    Estimator("lpbwcde", axis="y", weights=True),
    Estimator("npqreg", units=(1, 0), fixed=_NO_BAR),
    Estimator("npcdist", units=(0, 0), fixed=_NO_BAR),
    Estimator("npcdistbw", fixed=_NO_BAR),
]


def every(condition=lambda estimator: True):
    """Run a test on each estimator that meets a condition."""
    chosen = [estimator for estimator in ESTIMATORS if condition(estimator)]
    return pytest.mark.parametrize("estimator", chosen, ids=lambda estimator: estimator.name)


def at_points(estimator, y, x, levels=(0.3, 0.5, 0.7)):
    """Return the options that evaluate at some quantiles of clean y and x."""
    if not estimator.has_grid:
        return {}
    options = {"eval": np.quantile(y if estimator.axis == "y" else x, levels)}
    return options | {"eval_y": np.quantile(y, levels)} if estimator.name == "npcdist" else options
