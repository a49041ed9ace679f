import warnings

import pytest
from hypothesis import HealthCheck, settings

import smoothband as sb

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=10,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture
def quiet():
    """Ignore the library's warnings, which are otherwise errors, in a test about numbers."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.SmoothbandWarning)
        yield
