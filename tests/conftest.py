import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).parent.parent

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_folders(tmp_path_factory):
    """Keeps every test, and every process that it starts, away from the user's own keys."""
    os.environ["GRIDFLOCK_CONFIG_DIR"] = str(tmp_path_factory.mktemp("config"))
    os.environ["GRIDFLOCK_CACHE_DIR"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def data():
    """Readings, and the answers of independent solvers."""
    return ROOT / "tests" / "data"


@pytest.fixture(scope="session")
def shared():
    """Third parties' files that may not be redistributed, kept beside the checkout."""
    folder = ROOT.parent / "shared"
    if not (folder / "matpower").is_dir():
        pytest.skip("needs MATPOWER's cases and operators' load files in ../shared")
    return folder
