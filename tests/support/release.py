"""Earlier releases, taken from git's history, and a way to run the same code on each and today."""

import compileall
import hashlib
import io
import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.support.once import folder_once

RELEASES = ("0fdc707ea1044df44a862c8d9bc7d6561a8d3278",)

# For tests that the probes leave nothing out. Probes run under every release, so they can use
# only what the oldest had.
oldest_only = pytest.mark.parametrize("release", RELEASES[:1], indirect=True, ids=["oldest"])

ROOT = Path(__file__).parents[2]
PACKAGES = {
    "gridflock": "host",
    "flock_sim": "sim",
    "flock_node": "firmware",
    "flock_protocol": "protocol",
}

_PROBER = ROOT / "tests" / "release" / "prober.py"


class Version:
    """`tree` holds its sources. `work` holds what it makes, for all of xdist's workers."""

    def __init__(self, tree: Path, work: Path) -> None:
        self.tree, self.work = tree, work
        self._homes = {package: str(tree / folder) for package, folder in PACKAGES.items()}
        self._prober = None
        # The checkout's root gives only the `tests` package.
        self.environment = {
            "PYTHONPATH": os.pathsep.join([*self._homes.values(), str(ROOT)]),
            "GRIDFLOCK_CACHE_DIR": str(work / "cache"),
        }

    def call(self, function, *arguments):
        """What a function returns under this version, in another process and an empty folder.

        The arguments and the result travel as JSON. The same call is made only once a session.
        """
        call = json.dumps([function.__module__, function.__name__, arguments], default=str)
        name = f"{function.__name__}-{hashlib.sha256(call.encode()).hexdigest()[:12]}"
        folder = folder_once(self.work / name, lambda folder: self._ask(call, folder))
        if not (folder / "result.json").exists():
            pytest.fail(f"under {self.tree}:\n{(folder / 'log').read_text('utf-8')[-3000:]}")
        return json.loads((folder / "result.json").read_text())

    def close(self):
        if self._prober:
            self._prober.kill()
            self._prober.communicate()
            self._prober = None

    def _ask(self, call, folder):
        self._prober = self._prober or subprocess.Popen(
            [sys.executable, "-P", _PROBER, json.dumps(self._homes)],
            env=os.environ | self.environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        (folder / "call.json").write_text(call)
        print(folder, file=self._prober.stdin, flush=True)
        if not self._prober.stdout.readline():
            self.close()


def unpack(commit: str, work: Path) -> Version:
    """The test is skipped where git cannot give that commit."""
    try:
        _git("cat-file", "-e", f"{commit}^{{commit}}")
    except FileNotFoundError:
        pytest.skip(f"needs git, to take release {commit[:7]} from the history")
    except subprocess.CalledProcessError:
        pytest.skip(f"needs release {commit[:7]}, which is not in this copy's git history")

    def extract(folder):
        wanted = *PACKAGES.values(), "examples", "tests/data/measurements"
        with zipfile.ZipFile(io.BytesIO(_git("archive", "--format=zip", commit, *wanted))) as files:
            files.extractall(folder)
        compileall.compile_dir(folder, quiet=2)  # even where Python is told to keep no bytecode

    return Version(folder_once(work / "tree", extract), work)


def _git(*arguments):
    return subprocess.run(["git", *arguments], cwd=ROOT, capture_output=True, check=True).stdout
