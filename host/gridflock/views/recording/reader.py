"""Reads a recording, however it ended. Its scans stay on disk until they are asked for."""

import codecs
import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import BinaryIO

from pydantic import ValidationError

from gridflock.files.output import is_recording
from gridflock.model.errors import InputError
from gridflock.model.record import VERSION, Header, ScanRecord
from gridflock.model.text import listed
from gridflock.views.recording.recorder import END


@dataclass(frozen=True, eq=False)
class Recording:
    """A sequence of scans. It is `complete` if the run closed it; `warnings` say what is amiss."""

    path: Path
    header: Header
    complete: bool
    warnings: tuple[str, ...]
    _offsets: Sequence[int] = field(repr=False)

    def __len__(self) -> int:
        return len(self._offsets)

    def __getitem__(self, index: int) -> ScanRecord:
        return next(self._read([self._offsets[index]]))

    def __iter__(self) -> Iterator[ScanRecord]:
        return self._read(self._offsets)

    def _read(self, offsets: Sequence[int]) -> Iterator[ScanRecord]:
        with _open(self.path) as file:
            for offset in offsets:
                file.seek(offset)
                if not (scan := _scan(file.readline(), self.header)):
                    raise InputError(f"{self.path} has changed since it was opened")
                yield scan


def read_recording(path: str | PathLike[str]) -> Recording:
    """Every whole scan of a file from `gridflock run --record`, even one still being written."""
    source, offsets, damaged, complete = Path(path), [], [], False
    with _open(source) as file:
        if not is_recording(source):
            what = "not a recording" if file.read(1) else "empty"
            raise InputError(f"{source} is {what}: make one with `gridflock run --record FILE`")
        header = _header(source, file.readline())
        offset = file.tell()
        for number, line in enumerate(file, 2):
            if _scan(line, header):
                offsets.append(offset)
            elif b"".join(line.split()) == END:
                complete = True
            elif line.strip() and line.endswith(b"\n"):
                damaged.append(number)
            offset += len(line)
    if not offsets:
        raise InputError(f"{source} holds no whole scan")
    warnings = [f"{source.name}: damaged and left out: line {listed(damaged)}"] if damaged else []
    if not complete:
        warnings.append(f"{source.name} was cut off, or is still being written")
    return Recording(source, header, complete, tuple(warnings), offsets)


def _open(path: Path) -> BinaryIO:
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            raise InputError(f"{path} is not a file")
        return path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _header(path: Path, line: bytes) -> Header:
    line = line.removeprefix(codecs.BOM_UTF8)
    try:
        version = json.loads(line).get("version")
    except (ValueError, RecursionError):
        raise InputError(f"{path}: its first line is cut off or damaged") from None
    if version not in range(1, VERSION + 1):
        raise InputError(
            f"{path} is in format version {version!r:.20}, and this gridflock reads up to "
            f"{VERSION}: upgrade gridflock"
        )
    try:
        return Header.model_validate_json(line)
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"])) or "header"
        raise InputError(f"{path}: its first line is damaged: {place}: {first['msg']}") from None


def _scan(line: bytes, header: Header) -> ScanRecord | None:
    try:
        scan = ScanRecord.model_validate_json(line)
    except ValidationError:
        return None
    return scan if scan.fits(header) else None
