"""Names of cached code change when they must."""

from pathlib import Path

from smoothband_engine.runtime import caching


def test_any_change_to_the_engine_renames_the_driver_alone(monkeypatch):
    modules = ("smoothband_engine.runtime.jit", "smoothband_engine.data.rows")
    digest = caching.digest.__wrapped__
    driver, loop = map(digest, modules)
    listing = Path.rglob
    monkeypatch.setattr(
        Path,
        "rglob",
        lambda *args: (path for path in listing(*args) if path.name != "empirical.py"),
    )
    assert digest(modules[0]) != driver
    assert digest(modules[1]) == loop
