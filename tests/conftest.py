import gc
import os
import sys
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")
gc.set_threshold(50_000, 20, 100)  # tracing makes so many objects that the usual pace of collection is costly

# The workers, and the processes that tests start, share what they compile during this run.
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    _cache = tempfile.TemporaryDirectory(prefix="jaxepi-tests-", ignore_cleanup_errors=True)
    os.environ["JAX_COMPILATION_CACHE_DIR"] = _cache.name
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.5"
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_compilation_cache_dir", _cache.name)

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


@pytest.fixture(autouse=True, scope="module")
def _compile_quickly(request):
    """Most tests compile much and run little, so they skip LLVM's optimisation, which is a third of their time."""
    import jax

    running = ("test_filter", "test_known_answers", "test_known_optima", "test_posterior")
    jax.config.update("jax_disable_most_optimizations", request.path.stem not in running)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The tests of one folder share compiled models, so `--dist loadgroup` keeps them on one worker."""
    for item in items:
        folder = item.path.parent.name
        item.add_marker(pytest.mark.xdist_group(item.path.stem if folder in ("solve", "tests") else folder))
