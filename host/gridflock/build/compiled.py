"""The firmware's files, and their compilation to .mpy, which spares a node the compiler's heap."""

import hashlib
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path

from gridflock.build import linker
from gridflock.build.instrument import instrumented
from gridflock.build.loader import PACKAGES, package_folder
from gridflock.build.modules import module_name
from gridflock.build.plan import OVERLAYS
from gridflock.model.errors import InputError, SetupError

MPY_FORMAT = 6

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


def read_sources(files: Mapping[str, Path]) -> dict[str, bytes]:
    try:
        return {name: instrumented(name, path.read_bytes()) for name, path in files.items()}
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None


def compile_file(
    source: Path | bytes, name: str, march: str | None = None, options: Sequence[str] = ()
) -> bytes:
    """The .mpy of a file or of its text. `name` is for tracebacks; `options` go to mpy-cross."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "in.py").write_bytes(
            source if isinstance(source, bytes) else source.read_bytes()
        )
        command = [str(_compiler()), "-s", name, "-o", "out.mpy", *options]
        command += [f"-march={march}"] * bool(march) + ["in.py"]
        try:
            done = subprocess.run(command, capture_output=True, cwd=folder)
        except OSError as error:
            raise SetupError(f"cannot run mpy-cross: {error.strerror}") from None
        if done.returncode:
            said = (done.stdout + done.stderr).decode(errors="replace").replace("in.py", name)
            why = ", ".join(line.strip() for line in said.strip().splitlines()[-2:])
            raise InputError(f"MicroPython cannot compile {name}: {why}")
        code = Path(folder, "out.mpy").read_bytes()
    if code[1] != MPY_FORMAT:
        raise SetupError(
            f"this mpy-cross writes format {code[1]}, and gridflock needs {MPY_FORMAT}: "
            "run `pip install 'mpy-cross<2'`"
        )
    return code


def firmware_folder(
    extra: Mapping[str, Path] | None = None, compiled: bool = True, linked: Sequence[str] = ()
) -> Path:
    """A folder from which MicroPython can import the firmware, cached by content.

    With the `linked` modules merged, it takes less heap, and its tracebacks say less.
    """
    sources = read_sources(firmware_sources(extra))
    tools = [_compiler(), *sorted(Path(__file__).parent.glob("*.py"))]
    digest = hashlib.sha256(repr((sorted(sources.items()), compiled, linked)).encode())
    for tool in tools:
        digest.update(tool.read_bytes())
    cache = os.environ.get("GRIDFLOCK_CACHE_DIR") or user_cache_path("gridflock", False)
    folder = Path(cache, "firmware", digest.hexdigest()[:32]).absolute()
    try:
        if not folder.is_dir():
            _fill(folder, _compile_all(sources, linked, extra or {}) if compiled else sources)
    except OSError as error:
        raise SetupError(
            f"cannot write to {cache}: {error.strerror}. GRIDFLOCK_CACHE_DIR names another folder"
        ) from None
    with suppress(OSError):
        os.utime(folder)  # marks it as in use
    return folder


def compile_sources(
    texts: Mapping[str, bytes], linked: bool, thrifty: Collection[str] = ()
) -> dict[str, bytes]:
    """By path. Linked files lack line numbers.

    A source's name takes heap. So in tracebacks a linked file goes by its module's name, and a
    `thrifty` one by its .mpy's, which MicroPython keeps anyway.
    """
    paths = {file: file.removesuffix(".py") + ".mpy" for file in texts}
    options = ("-O3",) if linked else ()
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        jobs = {}
        for file, path in paths.items():
            name = module_name(file) if linked else path if file in thrifty else file
            jobs[path] = pool.submit(compile_file, texts[file], name, None, options)
    return {path: job.result() for path, job in jobs.items()}


def _compile_all(
    sources: Mapping[str, bytes], linked: Sequence[str], guests: Collection[str]
) -> dict[str, bytes]:
    texts = linker.link(sources, linked, (), OVERLAYS, guests) if linked else sources
    return compile_sources(texts, bool(linked))


def _fill(folder: Path, files: Mapping[str, bytes]) -> None:
    """Build beside and rename, so that no run sees half a folder."""
    folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    for old in folder.parent.glob("[0-9a-f]" * len(folder.name)):
        with suppress(OSError):
            if time.time() - old.stat().st_mtime > _KEPT_S:
                shutil.rmtree(old)
    beside = Path(tempfile.mkdtemp(dir=folder.parent))
    try:
        for name, content in files.items():
            (beside / name).parent.mkdir(parents=True, exist_ok=True)
            (beside / name).write_bytes(content)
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
