"""Where a figure may be saved. It needs no matplotlib, so that commands can ask first."""

from os import PathLike
from pathlib import Path

from gridflock.errors import InputError
from gridflock.recording.files import check_export

FORMATS = ("png", "svg", "pdf")


def plot_format(path: str | PathLike[str]) -> str:
    """The format that a file's ending asks for. Raise InputError if it cannot be saved there."""
    target = Path(path)
    ending = target.suffix.lower().removeprefix(".")
    if ending not in FORMATS:
        raise InputError(f"{target}: a plot's name must end in .png, .svg or .pdf")
    check_export(target)
    return ending
