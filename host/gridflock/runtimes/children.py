"""Processes that do not outlive the host, unless they hold a lease.

Each gets its settings as a line of JSON on standard input, and must end when that pipe closes,
which the operating system sees to even after kill -9. With a `lease` among its settings, it goes on
until that file has gone too.
"""

import json
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from gridflock.build.loader import PACKAGES, package_folder
from gridflock.model.errors import SetupError
from gridflock.model.text import printable

_TAIL_BYTES = 4096


def python_command(*arguments: str) -> list[str]:
    """-P keeps the files of the user's folder from shadowing any module."""
    return [sys.executable, "-P", *arguments]


class Child:
    def __init__(
        self, command: Sequence[str], settings: Mapping[str, Any], folder: Path | None = None
    ) -> None:
        try:
            # Unlike a pipe, a file never fills up and stalls the child.
            self._output = tempfile.TemporaryFile("a+b", buffering=0)  # noqa: SIM115
            self.process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=self._output,
                stderr=subprocess.STDOUT,
                cwd=folder,
                env=_environment(),
                # Ctrl-C is for the host, which then ends its children in good order. In a
                # session of its own, a child would take the first serial port for its terminal.
                process_group=0,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        except OSError as error:
            raise SetupError(f"cannot start {command[0]}: {error.strerror}") from None
        assert self.process.stdin
        self._pipe = self.process.stdin
        self._passed_on = 0  # bytes of its output
        with suppress(OSError):  # a child that is dead already shows in `fate`
            self._pipe.write(json.dumps(settings).encode() + b"\n")
            self._pipe.flush()

    def new_lines(self) -> list[str]:
        """The whole lines that it has written since the last call."""
        self._output.seek(self._passed_on)
        whole, end, _ = self._output.read().rpartition(b"\n")
        self._passed_on += len(whole + end)
        return list(map(printable, whole.decode(errors="replace").splitlines()))

    def last_line(self) -> str:
        size = os.fstat(self._output.fileno()).st_size
        self._output.seek(max(size - _TAIL_BYTES, 0))
        lines = self._output.read().decode(errors="replace").strip().splitlines()
        return printable(lines[-1].strip()) if lines else ""

    def fate(self) -> str | None:
        """How it ended, or None while it runs."""
        code = self.process.poll()
        if code is None:
            return None
        if code < 0:
            return f"killed by signal {-code}"
        return self.last_line() or f"exit status {code}"

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
        self._let_go()

    def leave(self) -> None:
        """It is reaped whenever it ends."""
        threading.Thread(target=self.process.wait, daemon=True).start()
        self._let_go()

    def _let_go(self) -> None:
        with suppress(OSError):
            self._pipe.close()
        self._output.close()


def _environment() -> dict[str, str]:
    """Children import the very packages that the host did, and see no password."""
    roots = [str(package_folder(package).parent) for package in (*PACKAGES, "gridflock")]
    inherited = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    standard = os.path.dirname(os.__file__)  # first, as it is ahead of site-packages
    path = os.pathsep.join(filter(None, dict.fromkeys([standard, *roots, *inherited])))
    environment = {
        name: value
        for name, value in os.environ.items()
        if not (name.startswith("GRIDFLOCK_") and name.endswith("_PASSWORD"))
    }
    return environment | {"PYTHONPATH": path, "MICROPYPATH": ":.frozen"}
