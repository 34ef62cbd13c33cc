"""Appends a run to a file, a line for each scan, in a thread that the loop never waits for."""

import os
import threading
import time
from contextlib import suppress
from io import FileIO
from os import PathLike
from pathlib import Path
from queue import SimpleQueue

from gridflock.files.output import check_writable
from gridflock.loop.observer import RunInfo
from gridflock.loop.snapshot import Snapshot
from gridflock.model.errors import InputError
from gridflock.views.recording.capture import header_of

END = b'{"end":true}'

_BACKLOG_BYTES = 64 << 20
_SYNC_S = 5  # at most this much is lost with the power
_CLOSING_S = 30


class Recorder:
    """An observer for `run`. The file is made at the first scan, so a failed start leaves none.

    If writing fails, the run goes on with an alarm, and `error` says what happened.
    """

    def __init__(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        self.path = Path(path)
        self.error = ""
        check_writable(self.path)
        if os.path.isfile(self.path) and not overwrite:
            raise InputError(f"{self.path} exists: choose another name, or give --overwrite")
        self._mode = "wb" if overwrite or os.path.exists(self.path) else "xb"
        self._lines: SimpleQueue[bytes] = SimpleQueue()
        self._writer = threading.Thread(target=self._write, name="recorder", daemon=True)
        self._scans = self._written_bytes = 0

    def start(self, info: RunInfo) -> None:
        if self._writer.ident:
            raise InputError(f"{self.path} already holds a run: make a new Recorder for each")
        self._warn = info.warn
        self._header = header_of(info).model_dump_json().encode() + b"\n"

    def scan(self, snapshot: Snapshot) -> None:
        if self.error:
            return
        if not self._writer.ident:
            self._writer.start()
        line = snapshot.record.model_dump_json().encode() + b"\n"
        if self._lines.qsize() * len(line) > _BACKLOG_BYTES:
            self._fail("the disk does not keep up")
        else:
            self._lines.put(line)

    def close(self) -> None:
        if self._writer.ident:
            self._lines.put(b"")
            self._writer.join(_CLOSING_S)
            if self._writer.is_alive():
                self._fail("the disk does not answer")

    def _write(self) -> None:
        try:
            with FileIO(self.path, self._mode) as file:
                self._append(file, self._header)
                synced_s = time.monotonic()
                for line in iter(self._lines.get, b""):
                    self._append(file, line)
                    self._scans += 1
                    if time.monotonic() - synced_s > _SYNC_S:
                        self._sync(file)
                        synced_s = time.monotonic()
                if not self.error:
                    self._append(file, END + b"\n")
                self._sync(file)
        except OSError as error:
            self._fail(error.strerror or str(error))

    def _append(self, file: FileIO, line: bytes) -> None:
        rest = memoryview(line)
        try:
            while rest:
                rest = rest[file.write(rest) :]
        except OSError:
            with suppress(OSError):  # other readers of JSON lines choke on half a line
                file.truncate(self._written_bytes)
            raise
        self._written_bytes += len(line)

    def _sync(self, file: FileIO) -> None:
        if os.path.isfile(self.path):
            os.fsync(file.fileno())

    def _fail(self, cause: str) -> None:
        if not self.error:
            self.error = f"the recording {self.path} stopped after {self._scans} scans: {cause}"
            self._warn(self.error)
