"""Names of cached code change when they must."""

from pathlib import Path

from smoothband_engine import caching


def test_any_change_to_the_engine_renames_the_driver_alone(monkeypatch):
    modules = ("smoothband_engine.jit", "smoothband_engine.rows")
    digest = caching.digest.__wrapped__
    driver, loop = map(digest, modules)
    listing = Path.rglob
    monkeypatch.setattr(
        Path, "rglob", lambda *args: (path for path in listing(*args) if path.name != "cdf.py")
    )
    assert digest(modules[0]) != driver
    assert digest(modules[1]) == loop
