"""Record what about 1,300 calls return, and compare another version of the library with that.

    python tests/snapshot.py record build/snapshot.pickle     # before a change
    python tests/snapshot.py compare build/snapshot.pickle    # after it

It checks a change that should move no number. Values must agree within 1e-10 of each variable's
largest entry, and names, attributes, warnings and refusals exactly.
"""

import pickle
import sys
import warnings
from itertools import product
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import xarray as xr

import smoothband as sb

TOLERANCE = 1e-10


def _frame(n, seed):
    random = np.random.default_rng(seed)
    x, firm, z = random.random(n), random.integers(30, size=n), random.standard_normal(n)
    y = np.sin(6 * x) + (x > 0.4) + z / 2 + random.standard_normal(30)[firm] / 3
    y += random.standard_normal(n) / 2
    columns = {"y": y, "x": x, "z": z, "firm": firm, "high": y > 1, "tied": x.round(2)}
    columns |= {"w": random.uniform(0.2, 3, n), "count": random.integers(1, 4, n)}
    columns |= {"arm": random.choice(["a", "b"], n), "site": random.integers(3, size=n)}
    columns |= {"block": (12 * x).astype(int), "kind": (firm % 7).astype(str)}
    columns |= {"plant": firm.astype(str), "half": x + z / 9 > 0.5, "skewed": np.exp(z)}
    columns |= {"clipped": z.clip(-1, 2), "rounded": (4 * z).round(), "gapped": x + (x > 0.6)}
    columns["heaped"] = np.where(random.random(n) < 0.4, (5 * z).round() / 5, z)
    columns["when"] = pd.Timestamp("2020") + pd.to_timedelta((9000 * x).round(), "h")
    columns["lone"] = np.where(np.arange(n) < 2, "c", columns["arm"])
    columns["flat"] = np.where(x < 0.5, 0.0, y)
    columns["taken"] = random.random(n) < 0.2 + 0.6 * (x > 0.4)
    columns["day"] = pd.date_range("2020", periods=n, freq="D" if n < 1000 else "h")
    memory = np.convolve(random.standard_normal(n), 0.7 ** np.arange(30))[:n]
    columns["series"] = np.sin(np.arange(n) / 200) + (np.arange(n) % 7 == 0) + memory
    return pd.DataFrame(columns)


FRAMES = {"small": _frame(900, 0), "large": _frame(40_000, 1)}
FRAMES["dask"] = dd.from_pandas(FRAMES["small"], npartitions=4)
FRAMES["cube"] = xr.Dataset(
    {"y": (("cell", "day"), FRAMES["small"]["series"].to_numpy().reshape(3, -1))},
    {"day": pd.date_range("2020", periods=300)},
)


def _crossed(name, columns, *choices, data="small"):
    for picked in product(*choices):
        options = {key: value for part in picked for key, value in part.items()}
        yield name, columns, data, options


def _each(key, *values):
    return [{key: value} for value in values]


def _front_door():
    few, cut = [{"neval": 9}], [{}, {"cutoff": 0.4}]
    joint, groups = [{}, {"band": True}, {"cov": True}], [{}, {"by": "arm"}, {"by": "half"}]
    clusters = [{}, *_each("cluster", "firm", "block")]
    controls = [{}, *_each("controls", "z", ["z", "kind"], "plant")]
    yield from _crossed("smooth", ("y", "x"), few, cut, joint, groups, clusters, controls)
    extras = [{"weights": "w"}, {"fweights": "count"}, {"deriv": 1}, {"p": 2}, {"chunks": 4}]
    extras += [*_each("h", 0.2, 0.004), *_each("kernel", "tri", "uni", "gau")]
    extras += [{"by": ["arm", "site"]}, {"by": "lone"}, {"level": 0.8}]
    every = {"cutoff": 0.4, "cluster": "firm", "controls": ["z", "plant"], "cov": True}
    yield from _crossed("smooth", ("y", "x"), few, extras, [{}, {"cluster": "firm"}, every])
    for columns in ("high x", "y tied", "y skewed", "y gapped", "y when", "flat x"):
        yield from _crossed("smooth", columns.split(), [{}, {"cluster": "block"}], joint[:2])
    sides = {"cutoff": 0.4, "h": {"left": 0.1, "right": 0.3}}
    narrow = {"cutoff": 0.45, "h": 0.03, "cluster": "block", "cov": True}
    yield from _crossed("smooth", ("y", "x"), few, [sides, narrow, {"cutoff": 7}])
    extras = [{}, {"weights": "w"}, {"cluster": "firm"}, {"h": 0.6}]
    for x in ("z", "clipped", "rounded", "heaped", "gapped"):
        yield from _crossed("density", (x,), few, cut, joint[::2], groups[:2], extras)
    extras = [{"fweights": "count"}, {"kernel": "epa"}, {"chunks": 4}, {"by": "half"}, sides]
    yield from _crossed("density", ("x",), few, [*extras, {"by": "lone"}], joint[:2])
    for data in ("large", "dask"):
        extras = [{}, {"cluster": "firm", "by": "arm"}, {"weights": "w"}]
        yield from _crossed("smooth", ("y", "x"), few, cut, joint[:2], extras, data=data)
        yield from _crossed("density", ("z",), few, cut, joint[:2], extras, data=data)


def _studies():
    few, joint = [{"neval": 7}], [{}, {"cov": True}]
    shared = [{}, {"by": "arm"}, {"cluster": "firm"}, {"cluster": ["firm", "site"]}, {"h": 0.2}]
    shared += [{"weights": "w"}, {"adjust": [0.7, 2]}, {"cluster": "firm", "by": "arm"}]
    applied = [*shared, {"controls": ["z", "kind"]}, {"controls": "z", "cluster": ["firm", "site"]}]
    cut = [{}, {"cutoff": 0.4}, {"period": 1}]
    yield from _crossed("smooth", ("y", "x"), few, joint, applied, cut)
    yield from _crossed("smooth", ("high", "x"), few, joint, applied, cut, [{"family": "binomial"}])
    rates = [{"family": "poisson", "exposure": "w"}]
    yield from _crossed("smooth", ("count", "x"), few, applied, cut, rates)
    fuzzy = [{"cutoff": 0.4, "fuzzy": "taken"}]
    yield from _crossed("smooth", ("y", "x"), few, [*applied, {"deriv": 1}], fuzzy)
    yield from _crossed("smooth", ("y", "x"), [{"cutoff": 0.4, "h": "common"}], joint)
    yield from _crossed("smooth", (["y", "z"], "x"), [{}, {"by": "arm"}, {"adjust": [1, 2]}])
    times = [{}, {"controls": "z"}, {"by": "arm"}, {"cutoff": "2021-03-01"}, {"errors": "serial"}]
    seasons = [{}, *_each("season", "week", ["week", "year"])]
    yield from _crossed("smooth", ("series", "day"), few, joint, times, seasons)
    yield from _crossed("density", ("x",), few, joint, [*shared[:3], *shared[4:]], cut[2:])
    taus = [{"tau": [0.2, 0.5]}]
    yield from _crossed("quantiles", ("y", "x"), few, taus, joint, shared, cut[::2])
    for columns in ("series day", "rounded x", "flat x", "y tied"):
        yield from _crossed("quantiles", columns.split(), taus, joint[:1])
    many = [{"by": "firm"}, {"by": "firm", "neval": 7}]
    yield from _crossed("smooth", ("y", "x"), many, data="large")
    yield from _crossed("density", ("z",), many, data="large")
    options = [{}, {"errors": "independent"}, {"season": "week"}]
    yield from _crossed("smooth", ("y",), few, [{"dim": "day"}], options, data="cube")
    for name in ("density", "quantiles"):
        yield from _crossed(name, ("y",), few, [{"dim": "day"}], data="cube")


def _papers():
    few, joint = [{"neval": 5}], [{}, {"cov": True, "band": True}]
    rules = _each("bwselect", "mse-dpi", "imse-dpi", "imse-rot", "adaptive")
    coverage = _each("bwselect", "ce-dpi", "ce-rot")
    shared = [{"weights": "w"}, {"fweights": "count"}, {"by": "lone"}, {"chunks": 2}]
    pairs = [*_each("h", 0.3, 0.004), {"h": 0.3, "b": 0.5}, {"rho": 0}, {"h": 0.3, "rho": 0}]
    pairs += [{"b": 0.004}, {"rho": 0.5}, {"bwcheck": None}, {"imsegrid": 9}, {"kernel": "uni"}]
    errors = _each("vce", "nn", "hc0", "hc1", "hc2", "hc3")
    errors += [{"vce": vce, "cluster": "firm"} for vce in ("cr1", "cr2", "cr3", "nncluster")]
    errors += [{"cluster": "block"}, {"cluster": "firm", "by": ["arm", "site"]}]
    extras = [{"deriv": 1}, {"p": 2}, {"interior": True}, {"bwregul": 0}, {"nnmatch": 5}]
    extras += [{"p": 2, "standardize": False}, {"kernel": "gau"}, {"bwselect": "mse-rot"}]
    yield from _crossed(
        "lprobust", ("y", "x"), few, rules + coverage + shared + pairs + extras, joint
    )
    modes = [{}, {"influence": True, "cov": True}, {"rho": 0.7}, {"bwselect": "adaptive"}]
    yield from _crossed("lprobust", ("y", "tied"), few, errors, modes)
    yield from _crossed("lprobust", ("flat", "x"), few, [{}, {"h": 0.1}])
    every = [*_each("bwselect", "all", "adaptive"), *shared]
    yield from _crossed("lpbwselect", ("y", "x"), few, every, [{}, {"diagnostics": True}])
    options = rules + coverage + shared + pairs + [{"compat": True}]
    yield from _crossed("kdrobust", ("z",), few, options, joint)
    options = [*rules, *shared, {"bwselect": "mse-rot"}, {"h": 0.5}, {"p": 3}, {"q": 2}]
    options += [*_each("deriv", 0, 2), {"scale": 0.5}, {"masspoints": False}, {"cweights": "w"}]
    options += [{"regularize": False}, {"nlocalmin": 300}, {"nuniquemin": 9}, {"by": "half"}]
    yield from _crossed("lpdensity", ("heaped",), few, options, [*joint, {"cluster": "firm"}])
    for name in ("kdbwselect", "lpbwdensity"):
        yield from _crossed(name, ("z",), few, every)
    options = [*shared, *_each("bwselect", "mse-rot", "adaptive"), {"h": 0.5, "hx": 0.3}]
    options += [{"given": [0.2, 0.7]}, {"normalize": True}, {"nonneg": True}, {"deriv": 0}]
    options += [{"deriv_x": 1}, {"spacing": "quantile"}, {"hx": 0.3}, {"h": 0.5}, {"se": False}]
    yield from _crossed("lpcde", ("y", "x"), few, options, joint)
    yield from _crossed("lpbwcde", ("y", ["x", "z"]), few, every)
    for name, columns in (("lprobust", "yx"), ("lpcde", "yx"), ("lpdensity", "z")):
        for data in ("large", "dask"):
            yield from _crossed(name, tuple(columns), few, joint, data=data)


def _mixed():
    quick = [{"progress": False, "nmulti": 1}]
    options = [{}, {"regtype": "ll"}, {"weights": "w"}, {"by": "site"}, {"bwtype": "adaptive_nn"}]
    yield from _crossed("npcdistbw", ("y ~ x + arm",), quick, options)
    options += [{"cov": True, "band": True}, {"gradients": True}, {"chunks": 2}]
    for name in ("npqreg", "npcdist"):
        yield from _crossed(name, ("y ~ x + arm",), quick, [{"neval": 3}], options)


def _attempt(function, *args, **options):
    """Return a result with its warnings, or the refusal."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = function(*args, **options).compute()
        except (ValueError, TypeError) as error:
            result = repr(error)
    return result, sorted(str(warning.message) for warning in caught)


def _derived(label, fit, options):
    """Yield what the accessor makes of a result."""
    view = fit.smoothband
    if "cutoff" in options:
        yield f"{label}.jump", _attempt(view.jump)
    if "cov_rbc" in fit and "tau" not in fit.dims:
        yield f"{label}.test", _attempt(view.test, "linear")
    if (by := options.get("by")) and "estimate" in fit:
        labels = fit[by if isinstance(by, str) else by[0]].values[:2]
        yield f"{label}.contrast", _attempt(view.contrast, *labels)


def results():
    """Yield a label for each call, with its result and its warnings."""
    for name, columns, data, options in (*_front_door(), *_studies(), *_papers(), *_mixed()):
        label = f"{name}{tuple(columns)} {data} {options}"
        fit, messages = _attempt(getattr(sb, name), *columns, data=FRAMES[data], **options)
        yield label, (fit, messages)
        if not isinstance(fit, str):
            yield from _derived(label, fit, options)
    frame = FRAMES["small"]
    for select, fit, columns in (
        (sb.lpbwselect, sb.lprobust, "yx"),
        (sb.lpbwselect, sb.smooth, "yx"),
        (sb.kdbwselect, sb.kdrobust, "z"),
        (sb.lpbwdensity, sb.lpdensity, "z"),
        (sb.lpbwdensity, sb.density, "z"),
        (sb.lpbwcde, sb.lpcde, "yx"),
    ):
        h = _attempt(select, *columns, data=frame, by="arm")[0]
        yield f"{fit.__name__} at a selected h", _attempt(fit, *columns, data=frame, by="arm", h=h)
    for name, options in (
        ("local_linear_fit", {"bandwidth": 0.3}),
        ("mse_optimal_bandwidth", {"return_diagnostics": True}),
        ("bias_corrected_local_linear", {"return_influence": True}),
        ("bias_corrected_local_linear", {"cluster": frame.block, "h": 0.3, "b": 0.4}),
    ):
        for y in ("y", "flat"):
            call = getattr(sb.boundary, name), frame.x, frame[y]
            yield f"{name} {y} {list(options)}", _attempt(*call, **options)


def differences(old, new):
    """Yield what differs between two results."""
    if isinstance(old, str) or isinstance(new, str):
        if not (isinstance(old, str) and isinstance(new, str) and old == new):
            yield f"{str(old)[:300]} -> {str(new)[:300]}"
        return
    if old.attrs != new.attrs or set(old.variables) != set(new.variables):
        yield f"{old.attrs} {list(old.variables)} -> {new.attrs} {list(new.variables)}"
        return
    for name, was in old.variables.items():
        now = new.variables[name]
        if (was.sizes, was.dims, was.dtype) != (now.sizes, now.dims, now.dtype):
            yield f"{name}: its shape or type"
        elif str(was.attrs) != str(now.attrs):
            yield f"{name}: {was.attrs} -> {now.attrs}"
        elif was.dtype.kind != "f":
            yield from [] if was.equals(now) else [f"{name}: its values"]
        else:
            room = TOLERANCE * np.abs(was.values[np.isfinite(was.values)]).max(initial=0)
            if not np.allclose(now, was, rtol=0, atol=room, equal_nan=True):
                yield f"{name}: by {float(abs(now - was).max()):.2g}, with room for {room:.2g}"


def main(action, path):
    if action == "record":
        recorded = dict(results())
        Path(path).write_bytes(pickle.dumps(recorded))
        print(f"Recorded {len(recorded)} results.")
        return 0
    recorded, changed = pickle.loads(Path(path).read_bytes()), 0
    for label, (new, messages) in results():
        old, old_messages = recorded.pop(label)
        found = list(differences(old, new))
        found += [f"{old_messages} -> {messages}"] * (old_messages != messages)
        changed += bool(found)
        for difference in found:
            print(label, difference)
    print(f"{changed} results changed, and {len(recorded)} are missing.")
    return int(bool(changed or recorded))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
