"""Replacing a board's firmware so that no interruption leaves a mixture that runs.

Changed files are written beside the old ones and checked there, while the old firmware stays whole.
One command then takes main.py away, renames the files into place, and renames main.py in last. A
board without main.py waits at its prompt, so there files can go straight to their places.
"""

import json
from base64 import b64encode
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from hashlib import sha256
from pathlib import PurePosixPath

from gridflock.model.errors import SetupError

Run = Callable[[str], str]  # runs code on the board, and returns what it printed
# The stage, and the bytes done and to do in it; (0, 0) where there is nothing to count.
Progress = Callable[[str, int, int], None]

MAIN = "main.py"
_BESIDE = ".new"
_OWN_FOLDERS = ("flock_node", "flock_protocol")
_CHUNK = 1536
_FOLDER = "folder"

_HELPERS = f"""
import os, json, hashlib
from binascii import a2b_base64, hexlify
def mode(path):
    try:
        return os.stat(path)[0]
    except OSError:
        return 0
def survey(path):
    kind = mode(path)
    if kind & 0x4000:
        print(json.dumps([path, "{_FOLDER}"]))
        for name in os.listdir(path):
            survey(path + "/" + name)
    elif kind:
        digest = hashlib.sha256()
        with open(path, "rb") as file:
            while block := file.read(1024):
                digest.update(block)
        print(json.dumps([path, hexlify(digest.digest()).decode()]))
"""


@dataclass(frozen=True)
class Installed:
    copied: tuple[str, ...]
    kept_as: str | None  # where somebody else's main.py went


def install(run: Run, files: Mapping[str, bytes], progress: Progress) -> Installed:
    """Make the board's firmware exactly `files`, by path. Files of other programs stay."""
    run(_HELPERS)
    wanted = {path: sha256(data).hexdigest() for path, data in files.items()}
    roots = {*_OWN_FOLDERS, *(path.partition("/")[0] for path in files)}
    found = _survey(run, roots | {path + _BESIDE for path in files if "/" not in path})
    folders = {str(folder) for path in files for folder in PurePosixPath(path).parents[:-1]}
    changed = [path for path in files if found.get(path) != wanted[path]]
    stale = {path for path in found if path not in files and path not in folders}
    if not changed and not stale:
        return Installed((), None)
    kept_as = _spare_name(run) if MAIN in found else None
    retire = f"os.rename({MAIN!r},{kept_as!r})" if kept_as else f"os.remove({MAIN!r})"
    bootable = MAIN in found
    # A new folder would hide the old module of its name from the old firmware.
    if bootable and any(folder + ".mpy" in found for folder in folders):
        run(retire)
        bootable = False
    places = {path: path + _BESIDE * bootable for path in changed if path != MAIN}
    places[MAIN] = MAIN + _BESIDE
    for folder in sorted(folders - set(found)):
        run(f"os.mkdir({folder!r})")
    # What an interrupted copy left whole is not sent again.
    missing = {to: files[path] for path, to in places.items() if found.get(to) != wanted[path]}
    _copy(run, missing, progress)
    progress("Verifying and installing", 0, 0)
    _verify(_survey(run, places.values()), {to: wanted[path] for path, to in places.items()})
    steps = [retire] * bootable
    for path in sorted(stale - set(places.values()), reverse=True):  # a folder after its files
        steps.append(f"os.{'rmdir' if found[path] == _FOLDER else 'remove'}({path!r})")
    moved = [path for path, to in places.items() if to != path]
    # It prints as it goes, because only silence times out.
    run("\n".join([*steps, f"for p in {moved!r}:print(os.rename(p+{_BESIDE!r},p))"]))
    return Installed(tuple(changed), kept_as)


def _survey(run: Run, paths: Iterable[str]) -> dict[str, str]:
    """The hash of each of these files, and of all that is in these folders."""
    output = run(f"for p in {sorted(paths)!r}:survey(p)")
    try:
        return dict(json.loads(line) for line in output.splitlines())
    except (ValueError, TypeError):
        raise SetupError("the board's answer was garbled: check the cable and try again") from None


def _copy(run: Run, files: Mapping[str, bytes], progress: Progress) -> None:
    done, total = 0, sum(map(len, files.values()))
    for path, data in files.items():
        for start in range(0, len(data) or 1, _CHUNK):
            chunk = data[start : start + _CHUNK]
            opening = "" if start else f"f=open({path!r},'wb')\n"
            closing = "\nf.close()" if start + _CHUNK >= len(data) else ""
            run(f"{opening}f.write(a2b_base64({b64encode(chunk)!r})){closing}")
            done += len(chunk)
            progress("Copying", done, total)


def _verify(found: Mapping[str, str], wanted: Mapping[str, str]) -> None:
    for path, digest in wanted.items():
        if found.get(path) != digest:
            raise SetupError(
                f"{path} on the board differs from what was sent: flash it again, with another "
                "cable if this repeats"
            )


def _spare_name(run: Run) -> str | None:
    """A free name for the board's main.py, unless that is an older one of ours."""
    code = (
        f"with open({MAIN!r},'rb') as f:ours=b'flock_node.boards.boot' in f.read(400)\n"
        f"p={MAIN + '.bak'!r}\n"
        "while mode(p):p+='.bak'\n"
        "print('' if ours else p)"
    )
    return run(code).strip() or None
