"""Writes files without harm to a recording, or to the file that was there before."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import BinaryIO

from gridflock.model.errors import InputError

_MARK = re.compile(rb'(\xef\xbb\xbf)?\s*\{\s*"format"\s*:\s*"gridflock-recording"')


def is_recording(path: Path) -> bool:
    """By its first bytes, whatever its name."""
    if not os.path.isfile(path):
        return False
    try:
        with path.open("rb") as file:
            return bool(_MARK.match(file.read(200)))
    except OSError:
        return False


def check_writable(path: Path) -> None:
    cause = ""
    if not os.path.isdir(path.parent):
        cause = "its folder does not exist"
    elif os.path.isdir(path):
        cause = "it is a folder"
    elif not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
        cause = "permission denied"
    if cause:
        raise InputError(f"{path}: cannot be written: {cause}")


def check_export(path: Path) -> None:
    """Raise InputError unless a figure, a page or a table may be written there."""
    check_writable(path)
    if is_recording(path):
        raise InputError(f"{path} is a recording, and would be lost: choose another name")


@contextmanager
def exported(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is whole."""
    check_export(path)
    target = Path(os.path.realpath(path))
    is_device = os.path.exists(path) and not os.path.isfile(path)
    draft = path if is_device else target.with_name(f".gridflock-{os.urandom(6).hex()}")
    try:
        with draft.open("wb") as file:
            yield file
        if not is_device:
            draft.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        if not is_device:
            with suppress(OSError):
                draft.unlink()


def plot_format(path: str | PathLike[str]) -> str:
    """The format that a file's ending asks for. Raise InputError if it cannot be saved there."""
    target = Path(path)
    ending = target.suffix.lower().removeprefix(".")
    if ending not in ("png", "svg", "pdf"):
        raise InputError(f"{target}: a plot's name must end in .png, .svg or .pdf")
    check_export(target)
    return ending


def check_targets(targets: Sequence[Path | None], inputs: Sequence[Path | str | None]) -> None:
    """Refuse a target that is one of the inputs, is named twice, or cannot be written."""
    taken = [Path(name) for name in inputs if name]
    for target in filter(None, targets):
        check_writable(target)
        try:
            if any(_same_file(target, other) for other in taken):
                raise InputError(f"{target}: this command already uses that file; choose another")
        except OSError as error:
            raise InputError(f"{error.filename}: {error.strerror}") from None
        taken.append(target)


def _same_file(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.samefile(other)
    return one.resolve() == other.resolve()
