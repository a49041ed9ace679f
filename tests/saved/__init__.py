"""One result of every kind. The files beside this hold them as each schema version wrote them.

``python -c "import saved; saved.write()"``, run in tests/, adds the files of a new version. Files
of released versions are never rewritten.
"""

import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import smoothband as sb

FOLDER = Path(__file__).parent


@cache
def results():
    frame = sb.datasets.mixed(300).assign(arm=np.resize([False, True], 300), id=np.arange(300) // 2)
    frame["when"] = pd.Timestamp("2020-01-01", tz="Europe/Paris") + pd.to_timedelta(
        frame.x * 900, "D"
    )
    frame["wait"], frame["z"] = frame.when - frame.when.min(), np.cos(frame.id)
    few, rows = {"data": frame, "neval": 3}, {"data": frame, "eval": frame[:3], "gradients": True}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.SmoothbandWarning)
        grouped = sb.lprobust(
            "y",
            "x",
            by="g",
            cluster=frame.g.cat.codes * 99 + frame.id % 9,
            cov=True,
            band=True,
            **few,
        )
        return {
            "smooth": sb.smooth(frame.y > 1, "x", by="arm", band=True, **few),
            "density": sb.density(frame.x.clip(0.2).rename("x"), by="arm", band=True, **few),
            "applied": sb.smooth(
                "y ~ x + z + g", cutoff=0.5, by="arm", cluster="id", band=True, **few
            ),
            "density_cutoff": sb.density("when", cutoff=frame.when.median(), cluster="id", **few),
            "series": sb.smooth(
                "y ~ when", season=["week", "year"], errors="serial", by="arm", **few
            ),
            "circle": sb.density("when", period="week", **few),
            "quantiles": sb.quantiles(
                "y ~ x", tau=[0.3, 0.6], by="arm", cluster="id", band=True, **few
            ),
            "rates": sb.smooth(
                frame.o.cat.codes, "x", family="poisson", exposure=1 + frame.x, cov=True, **few
            ),
            "fuzzy": sb.smooth("y ~ x", cutoff=0.5, fuzzy=(frame.x > 0.5) + frame.z / 9, **few),
            "robust": sb.smooth("y ~ when", robust=True, deriv=1, per="year", by="arm", **few),
            "trend": sb.trend("y ~ when + z", data=frame, by="arm", per="year", robust=True),
            "lprobust": grouped,
            "contrast": grouped.smoothband.contrast("a", "b"),
            "dates": sb.lprobust("y", "when", by="arm", influence=True, **few),
            "lpbwselect": sb.lpbwselect("y", "x", bwselect="all", diagnostics=True, **few),
            "kdrobust": sb.kdrobust("wait", band=True, **few),
            "kdbwselect": sb.kdbwselect("x", **few),
            "lpdensity": sb.lpdensity("x", cov=True, **few),
            "lpbwdensity": sb.lpbwdensity("x", **few),
            "lpcde": sb.lpcde("y", ["x", "z"], given=[[0.3, 0], [0.6, 0]], cov=True, **few),
            "lpbwcde": sb.lpbwcde("y", "x", **few),
            "npqreg": sb.npqreg(
                "y ~ x + g + o", tau=[0.3, 0.6], bw=[0.3, 0.1, 0.2, 0.4], band=True, **rows
            ),
            "npcdist": sb.npcdist("y ~ g", eval_y=0.5, bw=[0.3, 0.1], band=True, **rows),
            "npcdistbw": sb.npcdistbw(
                "y ~ when", data=frame, cykerbound="fixed", cykerlb=-9, progress=False
            ),
            "local_linear_fit": sb.boundary.local_linear_fit(frame.x, frame.y, 0.1),
            "mse_optimal_bandwidth": sb.boundary.mse_optimal_bandwidth(frame.x, frame.y),
            "bias_corrected_local_linear": sb.boundary.bias_corrected_local_linear(
                frame.x, frame.y
            ),
        }


@cache
def additive():
    """Return an additive model and its rows. additive-v1.nc holds its first form."""
    frame = sb.datasets.mixed(300).assign(
        arm=np.resize([False, True], 300), k=np.arange(300) * 7 % 300
    )
    frame["when"] = pd.Timestamp("2020-01-01", tz="Europe/Paris") + pd.to_timedelta(
        frame.k * 5, "D"
    )
    formula = "y ~ s(x) + s(when) + s(when, period='year') + g"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.SmoothbandWarning)
        return sb.additive(formula, data=frame, by="arm", neval=12, band=True), frame


@cache
def surface():
    """Return a surface beside another, and their rows. surface-v1.nc holds its first form."""
    frame = additive()[1].assign(u=np.arange(300) * 11 % 47, v=np.arange(300) * 13 % 59)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.SmoothbandWarning)
        fit = sb.smooth("y ~ s(x, when) + s(u, v) + g", data=frame, by="arm", neval=8, band=True)
    return fit, frame


def write():
    import shutil
    import tempfile

    version = results()["lprobust"].attrs["schema_version"]
    target = FOLDER / f"v{version}.zip"
    assert not target.exists(), "a released version's files stay as they are"
    with tempfile.TemporaryDirectory() as folder:
        for name, result in results().items():
            result.to_netcdf(Path(folder, f"{name}.nc"))
        results()["lprobust"].to_zarr(Path(folder, "lprobust.zarr"), consolidated=False)
        shutil.make_archive(str(target.with_suffix("")), "zip", folder)
