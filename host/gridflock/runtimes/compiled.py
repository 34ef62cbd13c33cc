"""The firmware's files, and their compilation to .mpy, which spares a node the compiler's heap."""

import hashlib
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path

from gridflock.errors import InputError, SetupError
from gridflock.runtimes.loader import PACKAGES, package_folder

_CPYTHON_ONLY = "_cpython.py"
_KEPT_S = 90 * 86400


def firmware_sources(extra: Mapping[str, Path] | None = None) -> dict[str, Path]:
    """The files for MicroPython, by their paths on a device, such as "flock_node/node.py".

    `extra` maps more modules, such as "flock_node.estimation.mine", to their files.
    """
    sources = {}
    for folder in map(package_folder, PACKAGES):
        for path in sorted(folder.rglob("*.py")):
            if not path.name.endswith(_CPYTHON_ONLY):
                sources[path.relative_to(folder.parent).as_posix()] = path
    added = {f"{name.replace('.', '/')}.py": Path(path) for name, path in (extra or {}).items()}
    return sources | added


def compile_file(
    source: Path, name: str, march: str | None = None, options: Sequence[str] = ()
) -> bytes:
    """The .mpy of one file. `name` is what tracebacks call it; `options` go to mpy-cross."""
    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder, "out.mpy")
        command = [str(_compiler()), "-s", name, "-o", str(target), *options]
        command += [f"-march={march}"] * bool(march) + [str(source.absolute())]
        try:
            done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        except OSError as error:
            raise SetupError(f"cannot run mpy-cross: {error.strerror}") from None
        if done.returncode:
            lines = (done.stdout + done.stderr).replace(command[-1], name).strip().splitlines()
            why = ", ".join(line.strip() for line in lines[-2:])
            raise InputError(f"MicroPython cannot compile {name}: {why}")
        return target.read_bytes()


def _write(folder: Path, sources: Mapping[str, bytes], compiled: bool) -> None:
    for name, text in sources.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text)
        if compiled:
            path.with_suffix(".mpy").write_bytes(compile_file(path, name))
            path.unlink()  # MicroPython would prefer it


def firmware_folder(extra: Mapping[str, Path] | None = None, compiled: bool = True) -> Path:
    """A folder from which MicroPython can import the firmware, cached by content."""
    try:
        sources = {name: path.read_bytes() for name, path in firmware_sources(extra).items()}
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
    digest = hashlib.sha256(_compiler().read_bytes() if compiled else b"")
    digest.update(repr(sorted(sources.items())).encode())
    cache = os.environ.get("GRIDFLOCK_CACHE_DIR") or user_cache_path("gridflock", False)
    folder = Path(cache, "firmware", digest.hexdigest()[:32]).absolute()
    try:
        if not folder.is_dir():
            _fill(folder, sources, compiled)
    except OSError as error:
        raise SetupError(
            f"cannot write to {cache}: {error.strerror}. GRIDFLOCK_CACHE_DIR names another folder"
        ) from None
    with suppress(OSError):
        os.utime(folder)  # marks it as in use
    return folder


def _fill(folder: Path, sources: Mapping[str, bytes], compiled: bool) -> None:
    """Build beside and rename, so that no run sees half a folder."""
    folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    for old in folder.parent.glob("[0-9a-f]" * len(folder.name)):
        with suppress(OSError):
            if time.time() - old.stat().st_mtime > _KEPT_S:
                shutil.rmtree(old)
    beside = Path(tempfile.mkdtemp(dir=folder.parent))
    try:
        _write(beside, sources, compiled)
        beside.rename(folder)
    except OSError:
        if not folder.is_dir():  # else another run was quicker
            raise
    finally:
        shutil.rmtree(beside, ignore_errors=True)


def _compiler() -> Path:
    import mpy_cross

    mpy_cross.fix_perms()
    return Path(mpy_cross.mpy_cross)
