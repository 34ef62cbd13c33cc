"""The real MicroPython, with the firmware and the checkout on its path."""

import os
import subprocess
from pathlib import Path

import pytest

from gridflock.model.errors import SetupError
from gridflock.runtimes.interpreters import micropython_command

ROOT = Path(__file__).parents[2]


def micropython(heap="16m"):
    """The command that starts it. The test is skipped where there is none."""
    try:
        return [*micropython_command(), "-X", f"heapsize={heap}"]
    except SetupError:
        pytest.skip("needs MicroPython's unix port")


def run_micropython(code, *arguments, heap="16m", timeout_s=60):
    """Run some code, which must succeed, and return what it printed."""
    path = ":".join(map(str, (".frozen", ROOT / "protocol", ROOT / "firmware", ROOT)))
    done = subprocess.run(
        [*micropython(heap), "-c", code, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=timeout_s,
        env=os.environ | {"MICROPYPATH": path},
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
