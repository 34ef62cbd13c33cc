"""The files that go on a board, and a folder of them for Thonny or mip."""

import json
import os
from collections.abc import Mapping
from pathlib import Path

import flock_node
from flock_node.boards.native import HOT_MODULES, SUFFIX
from flock_node.boards.storage import BUS_FILE, SETTINGS_FILE
from gridflock.boards.installer import MAIN
from gridflock.build.compiled import compile_file, compile_sources, firmware_sources, read_sources
from gridflock.build.linker import link
from gridflock.build.plan import OVERLAYS, RUN_MODULES
from gridflock.model.errors import InputError, SetupError

MANIFEST = "package.json"
NATIVE_OPTIONS = "-X", "emit=native"

_NOT_FOR_BOARDS = ("flock_node/desktop.py", "flock_node/hints.py")
_WIFI_MODULES = ("flock_node.links.tcp", "flock_node.links.mqtt", "flock_node.boards.wifi")
_SERIAL_MODULES = ("flock_node.links.serial",)
_NODE_MODULES = (
    *(module for module in RUN_MODULES if module not in _WIFI_MODULES),
    "flock_node.boards.device",
    "flock_node.boards.split_heap",
)


def firmware_files(
    linked: bool, processor: str | None, wifi: bool, extra: Mapping[str, Path] | None = None
) -> dict[str, bytes]:
    """By path on the board. With mpy-cross's name for a processor, machine code is added.

    Linked files serve either link, but always load the one that `wifi` chooses.
    """
    files = {
        name: file for name, file in firmware_sources(extra).items() if name not in _NOT_FOR_BOARDS
    }
    texts = read_sources(files | {MAIN: _main_source()})
    main = texts.pop(MAIN)
    if linked:
        # It needs the heap more than it needs names and line numbers in a crash log.
        merged = (*_NODE_MODULES, *(_WIFI_MODULES if wifi else _SERIAL_MODULES))
        apart = "flock_node.boards.boot", *HOT_MODULES
        texts = link(texts, merged, apart, OVERLAYS, extra or {})
    compiled = compile_sources(texts, linked, thrifty=firmware_sources())
    for module in HOT_MODULES if processor else ():
        stem = module.replace(".", "/")
        compiled[f"{stem}{SUFFIX}.mpy"] = compile_file(
            texts[f"{stem}.py"], f"{stem}.py", processor, NATIVE_OPTIONS
        )
    return compiled | {MAIN: main}


def _main_source() -> Path:
    """It is beside the package in a checkout, and within it, as data, in a wheel."""
    package = Path(flock_node.__file__).parent
    packed = package / f"{MAIN}.txt"
    return packed if packed.exists() else package.parent / MAIN


def write_bundle(folder: Path, files: Mapping[str, bytes]) -> None:
    """An earlier bundle in the folder is replaced, with its settings. Nothing else is touched."""
    # mip copies in this order, so a first copy that is cut off leaves no main.py to run.
    paths = sorted(files, key=lambda path: (path == MAIN, path))
    manifest = {"urls": [[path, path] for path in paths], "version": flock_node.VERSION}
    try:
        earlier = _earlier_bundle(folder)
        for path in (*paths, MANIFEST):
            if path not in earlier and os.path.lexists(folder / path):
                raise InputError(f"{folder / path} is in the way: give --bundle an empty folder")
        for path in earlier - {MANIFEST}:
            (folder / path).unlink(missing_ok=True)
        _write(folder / MANIFEST, json.dumps(manifest, indent=1).encode() + b"\n")
        for path in paths:
            _write(folder / path, files[path], private=path == SETTINGS_FILE)
    except OSError as error:
        raise SetupError(f"cannot write the bundle to {folder}: {error.strerror}") from None


def _earlier_bundle(folder: Path) -> set[str]:
    try:
        paths = {str(path) for path, _ in json.loads((folder / MANIFEST).read_bytes())["urls"]}
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return set()
    packed = {
        path
        for path in paths
        if path.startswith(("flock_node/", "flock_protocol/")) and ".." not in path
    }
    return packed | {MANIFEST} | paths & {MAIN, SETTINGS_FILE, BUS_FILE} if packed else set()


def _write(path: Path, data: bytes, private: bool = False) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch(0o600 if private else 0o666)
    path.write_bytes(data)
