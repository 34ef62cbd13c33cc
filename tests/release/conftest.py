"""What a release promised still holds. Expected values come from running the release itself.

A test calls a function of `probes/` under `release` and under `today`, and compares. A probe may
use only what `gridflock` exports, since it must run on both. Additions always pass.
"""

import shutil
from contextlib import closing

import pytest

from tests.release.probes import stored
from tests.support.release import RELEASES, ROOT, Version, unpack


@pytest.fixture(scope="session")
def versions_folder(common_folder):
    return common_folder / "versions"


@pytest.fixture(scope="session", params=RELEASES, ids=lambda commit: commit[:7])
def release(request, versions_folder):
    with closing(unpack(request.param, versions_folder / request.param[:7])) as version:
        yield version


@pytest.fixture(scope="session")
def today(versions_folder):
    with closing(Version(ROOT, versions_folder / "today")) as version:
        yield version


@pytest.fixture
def config(release, tmp_path, monkeypatch):
    """GRIDFLOCK_CONFIG_DIR, with the testbed `lab` as the release wrote it."""
    folder = shutil.copytree(release.call(stored.write_testbed), tmp_path / "config")
    monkeypatch.setenv("GRIDFLOCK_CONFIG_DIR", str(folder))
    return folder
