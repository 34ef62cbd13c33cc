"""Putting the firmware on a board, or in a folder."""

from dataclasses import dataclass, replace
from pathlib import Path

from flock_node.boards.storage import RUN_FILE
from flock_protocol.status import NONE
from gridflock.boards.announcement import announced, check_timeout
from gridflock.boards.bundle import firmware_files, write_bundle
from gridflock.boards.identify import identify
from gridflock.boards.installer import Progress, install
from gridflock.boards.ports import only_port
from gridflock.boards.repl import open_repl
from gridflock.boards.settings import (
    BoardOptions,
    check_reachable,
    make_settings,
    settings_files,
)
from gridflock.files.methods import method_files
from gridflock.model.chips import CHIPS
from gridflock.model.errors import InputError, SetupError
from gridflock.model.text import printable
from gridflock.mqtt.address import BrokerAddress


@dataclass(frozen=True, kw_only=True)
class FlashResult:
    """`copied` lists the files written. `main_kept_as` is where another program's main.py went."""

    board: str | None
    copied: tuple[str, ...]
    port: str | None = None
    name: str | None = None
    micropython: str | None = None
    broker: str | None = None
    main_kept_as: str | None = None
    announced: bool = False
    free_heap_bytes: int | None = None
    last_error: str = ""
    warnings: tuple[str, ...] = ()
    status: str = "ok"
    reason: str = ""


def bundle(folder: str | Path, options: BoardOptions | None = None) -> FlashResult:
    """Write a board's files to a folder. It holds settings only if the options give any.

    Without `board`, it is all portable bytecode.
    """
    options = options or BoardOptions()
    methods = method_files(options.estimator, options.optimizer, options.secondary)
    chip = CHIPS[options.board or "pico-w"]
    settings = make_settings(options, chip, {}) if options.has_settings else None
    wifi = bool(settings["wifi"]) if settings else chip.wifi
    files = firmware_files(chip.small_heap, options.board and chip.processor, wifi, methods)
    if settings:
        files |= settings_files(settings, options.bus)
    write_bundle(Path(folder), files)
    return FlashResult(board=options.board, copied=tuple(files), name=options.name)


def flash(
    port: str | None = None,
    options: BoardOptions | None = None,
    *,
    wait: bool = True,
    timeout_s: float = 90,
    progress: Progress = lambda stage, done, total: None,
) -> FlashResult:
    """Copy what has changed, reset the board and, with `wait`, hear it announce itself."""
    options = options or BoardOptions()
    check_timeout(timeout_s)
    methods = method_files(options.estimator, options.optimizer, options.secondary)
    port = port or only_port(options.board)
    with open_repl(port, options.board, timeout_s) as repl:
        try:
            found = identify(repl.run, options.board)
            settings = make_settings(options, found.chip, found.settings)
            settings["name"] = settings["name"] or found.default_name
            if found.is_hardware:
                check_reachable(settings)
        except (InputError, SetupError):
            repl.reset()  # back to what it was doing
            raise
        for warning in found.warnings:
            progress(f"Warning: {warning}", 0, 0)
        progress(f"Compiling for the {found.chip.title} with MicroPython {found.micropython}", 0, 0)
        wifi = bool(settings["wifi"])
        files = firmware_files(found.chip.small_heap, found.processor, wifi, methods)
        # A board that has been to the workbench must not take up an old run by itself.
        repl.run(f"import os\nif {RUN_FILE!r} in os.listdir(): os.remove({RUN_FILE!r})")
        installed = install(repl.run, files | settings_files(settings, options.bus), progress)
        repl.reset()
    result = FlashResult(
        board=found.chip.board,
        copied=installed.copied,
        port=port,
        name=settings["name"],
        micropython=found.micropython,
        broker=str(BrokerAddress(**settings["broker"])) if settings["broker"] else None,
        main_kept_as=installed.kept_as,
        warnings=found.warnings,
    )
    if not wait:
        return result
    progress(f"Waiting for {result.name} to announce itself", 0, 0)
    try:
        with announced(port, settings, timeout_s) as announcement:
            status = announcement.status
    except SetupError as why:
        raise SetupError(
            f"{result.name} was flashed, but has not announced itself: {why}"
        ) from None
    free_heap = None if status.free_heap == NONE else status.free_heap
    return replace(
        result, announced=True, free_heap_bytes=free_heap, last_error=printable(status.error)
    )
