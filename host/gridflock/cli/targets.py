"""Checks on the files that a command will write, made before it starts to compute."""

from collections.abc import Sequence
from pathlib import Path

from gridflock.errors import InputError
from gridflock.recording.files import check_writable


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
