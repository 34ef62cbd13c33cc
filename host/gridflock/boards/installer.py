"""Replacing a board's firmware so that no interruption leaves a mixture that runs.

Changed files go to a staging folder and are checked there, while the old firmware stays whole.
One command then takes main.py away, renames the files into place, and renames main.py in last. A
board without main.py waits at its prompt.
"""

import json
from base64 import b64encode
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from hashlib import sha256
from pathlib import PurePosixPath

from gridflock.errors import SetupError

Run = Callable[[str], str]  # runs code on the board, and returns what it printed
Progress = Callable[[int, int], None]  # bytes copied, and bytes to copy

MAIN = "main.py"
_STAGING = "gridflock.staging"
_OWN_FOLDERS = ("flock_node", "flock_protocol", _STAGING)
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
    if mode(path) & 0x4000:
        print(json.dumps([path, "{_FOLDER}"]))
        for name in os.listdir(path):
            survey(path + "/" + name)
    elif mode(path):
        digest = hashlib.sha256()
        with open(path, "rb") as file:
            for block in iter_blocks(file):
                digest.update(block)
        print(json.dumps([path, hexlify(digest.digest()).decode()]))
def iter_blocks(file):
    while block := file.read(1024):
        yield block
"""


@dataclass(frozen=True)
class Installed:
    copied: tuple[str, ...]
    kept_as: str | None  # where somebody else's main.py went


def install(run: Run, files: Mapping[str, bytes], progress: Progress) -> Installed:
    """Make the board's firmware exactly `files`, by path. Files of other programs stay."""
    run(_HELPERS)
    wanted = {path: sha256(data).hexdigest() for path, data in files.items()}
    found = _survey(run, files)
    folders = {str(folder) for path in files for folder in PurePosixPath(path).parents[:-1]}
    changed = [path for path in files if found.get(path) != wanted[path]]
    stale = [path for path in found if path not in files and path not in folders]
    if not changed and not stale:
        return Installed((), None)
    moved = [path for path in changed if path != MAIN] + [MAIN]
    if _STAGING not in found:
        run(f"os.mkdir({_STAGING!r})")
    # What an interrupted copy staged whole is not sent again.
    missing = [path for path in moved if found.get(_staged(path)) != wanted[path]]
    _stage(run, {_staged(path): files[path] for path in missing}, progress)
    staged = _listing(run(f"survey({_STAGING!r})"))
    _verify(staged, {_staged(path): wanted[path] for path in moved})
    kept_as = _spare_name(run) if MAIN in found else None
    steps = []
    if MAIN in found:
        steps.append(f"os.rename({MAIN!r},{kept_as!r})" if kept_as else f"os.remove({MAIN!r})")
    sources = {_STAGING, *map(_staged, moved)}
    for path in sorted(set(stale) - sources, reverse=True):  # a folder after its files
        steps.append(f"os.{'rmdir' if found[path] == _FOLDER else 'remove'}({path!r})")
    steps += [f"os.mkdir({folder!r})" for folder in sorted(folders - set(found))]
    steps.append(f"for p in {moved!r}:os.rename({_STAGING!r}+'/'+p.replace('/','+'),p)")
    run("\n".join([*steps, f"os.rmdir({_STAGING!r})"]))
    _verify(_survey(run, files), wanted)
    return Installed(tuple(changed), kept_as)


def _staged(path: str) -> str:
    return f"{_STAGING}/{path.replace('/', '+')}"


def _survey(run: Run, files: Mapping[str, bytes]) -> dict[str, str]:
    """The hash of each file that is ours, or in the way of ours."""
    roots = sorted({*_OWN_FOLDERS, *(path.partition("/")[0] for path in files)})
    return _listing(run(f"for p in {roots!r}:survey(p)"))


def _listing(output: str) -> dict[str, str]:
    try:
        return dict(json.loads(line) for line in output.splitlines())
    except (ValueError, TypeError):
        raise SetupError("the board's answer was garbled: check the cable and try again") from None


def _stage(run: Run, files: Mapping[str, bytes], progress: Progress) -> None:
    done, total = 0, sum(map(len, files.values()))
    for path, data in files.items():
        for start in range(0, len(data) or 1, _CHUNK):
            chunk = data[start : start + _CHUNK]
            opening = "" if start else f"f=open({path!r},'wb')\n"
            closing = "\nf.close()" if start + _CHUNK >= len(data) else ""
            run(f"{opening}f.write(a2b_base64({b64encode(chunk)!r})){closing}")
            done += len(chunk)
            progress(done, total)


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
