import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

from gridflock.boards import bundle
from tests.support.once import remembered

ROOT = Path(__file__).parent.parent

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True, optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than there are cores, since tests in real time spend half of it waiting."""
    return (yield) + ("PYTEST_XDIST_AUTO_NUM_WORKERS" not in os.environ)


@pytest.fixture(scope="session")
def common_folder(request, tmp_path_factory):
    """The same for all of xdist's workers, and new in each session."""
    base = tmp_path_factory.getbasetemp()
    return base.parent if hasattr(request.config, "workerinput") else base


@pytest.fixture(scope="session", autouse=True)
def private_folders(tmp_path_factory, common_folder):
    """Keeps every test, and every process that it starts, away from the user's own keys."""
    os.environ["GRIDFLOCK_CONFIG_DIR"] = str(tmp_path_factory.mktemp("config"))
    os.environ["GRIDFLOCK_CACHE_DIR"] = str(common_folder / "cache")


@pytest.fixture(scope="session", autouse=True)
def bundles_are_built_once(common_folder):
    """Linking takes seconds, and many tests ask for the same files."""
    with pytest.MonkeyPatch.context() as patch:
        for name in "link", "compile_sources":
            patch.setattr(bundle, name, remembered(getattr(bundle, name), common_folder / name))
        yield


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
