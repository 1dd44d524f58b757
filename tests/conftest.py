from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"

settings.register_profile(
    "quick", max_examples=15, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def data():
    """data("survey/meuse.txt") is the path of a public data file; the test skips where it is absent."""

    def find(name):
        if not (DATA / name).exists():
            pytest.skip(f"the public data file {name} is not in ../shared/data")
        return DATA / name

    return find
