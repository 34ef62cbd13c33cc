"""The `gridflock` command as a process that goes on while a test acts on it."""

import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil


def eventually(probe, timeout_s=120):
    """The first true thing that `probe()` gives."""
    deadline = time.monotonic() + timeout_s
    while not (found := probe()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Command:
    def __init__(self, *arguments):
        self._output = tempfile.NamedTemporaryFile()  # noqa: SIM115
        command = [sys.executable, "-u", "-m", "gridflock", *map(str, arguments)]
        self.process = subprocess.Popen(command, stdout=self._output, stderr=self._output)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        self._output.close()

    def said(self):
        return Path(self._output.name).read_text(errors="replace")

    def wait_for(self, pattern):
        def probe():
            ended = self.process.poll() is not None
            found = re.search(pattern, self.said())
            assert found or not ended, self.said()
            return found

        return eventually(probe)

    def children(self):
        return psutil.Process(self.process.pid).children(recursive=True)
