import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data files, which belong to their publishers and are not in the repository."""
    folder = os.environ.get("JAXEPI_TEST_DATA")
    if not folder:
        pytest.skip("JAXEPI_TEST_DATA does not name the folder of public data files")
    return Path(folder)
