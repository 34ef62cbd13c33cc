"""Where a figure may be saved. It needs no matplotlib, so that commands can ask first."""

import os
from os import PathLike
from pathlib import Path

from gridflock.errors import InputError

FORMATS = ("png", "svg", "pdf")


def plot_format(path: str | PathLike[str]) -> str:
    """The format that a file's ending asks for. Raise InputError if it cannot be saved there."""
    target = Path(path)
    ending = target.suffix.lower().removeprefix(".")
    if ending not in FORMATS:
        raise InputError(f"{target}: a plot's name must end in .png, .svg or .pdf")
    if not os.path.isdir(target.parent):
        raise InputError(f"{target}: cannot be written: its folder does not exist")
    if os.path.isdir(target):
        raise InputError(f"{target}: cannot be written: it is a folder")
    if not os.access(target if os.path.exists(target) else target.parent, os.W_OK):
        raise InputError(f"{target}: cannot be written: permission denied")
    return ending
