"""`gridflock flash`"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

import gridflock
from gridflock.cli.deployment import CaFileOption, TestbedOption
from gridflock.cli.output import JsonFlag, console, finish
from gridflock.model.chips import BoardName
from gridflock.model.errors import InputError

if TYPE_CHECKING:
    from rich.console import Console

    from gridflock.boards.flashing import FlashResult


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def command(
    port: Annotated[
        str | None, typer.Argument(metavar="[PORT]", help="The serial port, if there are several.")
    ] = None,
    board: Annotated[
        BoardName | None,
        typer.Option(help="The kind of board. One on a port is recognised without this."),
    ] = None,
    bundle: Annotated[
        Path | None, _option("DIR", "Write the files to a folder, for Thonny or mip.")
    ] = None,
    name: Annotated[str | None, _option("TEXT", "What to call the board.")] = None,
    bus: Annotated[int | None, _option("N", "The bus that the board asks for.")] = None,
    link: Annotated[
        Literal["wifi", "serial"] | None,
        typer.Option(help="Wi-Fi, or USB with `gridflock run --serial`."),
    ] = None,
    ssid: Annotated[
        str | None,
        _option("TEXT", "The Wi-Fi network. Type its password, or set GRIDFLOCK_WIFI_PASSWORD."),
    ] = None,
    country: Annotated[
        str | None,
        _option("XX", "Two letters, such as DE. A Pico needs it for channels 12 and 13."),
    ] = None,
    broker: Annotated[
        str | None, _option("URL", "The broker as the board reaches it, if not this computer's.")
    ] = None,
    ca_file: CaFileOption = None,
    testbed: TestbedOption = None,
    wiring: Annotated[Path | None, _option("FILE", "Which pins do what (TOML).")] = None,
    estimator: Annotated[str | None, _option("FILE", "Add your own estimator (.py).")] = None,
    optimizer: Annotated[str | None, _option("FILE", "Add your own optimizer (.py).")] = None,
    secondary: Annotated[
        str | None, _option("FILE", "Add your own secondary control (.py).")
    ] = None,
    wait: Annotated[bool, typer.Option(help="Wait for the board to announce itself.")] = True,
    timeout: Annotated[float, _option("S", "How long the board may take to answer.")] = 90,
    as_json: JsonFlag = False,
) -> None:
    """Put the firmware and its settings on a board that has MicroPython."""

    options = gridflock.BoardOptions(
        board=board,
        name=name,
        bus=bus,
        link=link,
        ssid=ssid,
        country=country,
        broker=broker,
        ca_file=ca_file,
        testbed=testbed,
        wiring=wiring,
        estimator=estimator,
        optimizer=optimizer,
        secondary=secondary,
    )
    if bundle is None:
        with _progress_bar() as progress:
            result = gridflock.flash(port, options, wait=wait, timeout_s=timeout, progress=progress)
        finish(result, as_json, _show_board)
    elif port:
        raise InputError("--bundle writes to a folder and needs no board: leave the port out")
    else:
        result = gridflock.bundle(bundle, options)
        finish(result, as_json, lambda out, _: _show_bundle(out, result, bundle))


@contextmanager
def _progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """The bar starts with the first bytes, so that it cannot draw over a password's prompt."""
    from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn

    errors = console(stderr=True)
    bar = Progress("Copying", BarColumn(), DownloadColumn(), TimeRemainingColumn(), console=errors)
    task = bar.add_task("")

    def stop() -> None:
        if bar.live.is_started:
            bar.stop()

    def update(stage: str, done: int, total: int) -> None:
        if total:
            bar.update(task, completed=done, total=total)
            bar.start()
        else:
            stop()
            errors.print(stage)

    try:
        yield update
    finally:
        stop()


def _show_board(out: "Console", result: "FlashResult") -> None:
    out.soft_wrap = True
    files = "1 file" if len(result.copied) == 1 else f"{len(result.copied)} files"
    out.print(f"{result.name} on {result.port}: {files} changed, all verified.")
    if result.main_kept_as:
        out.print(f"The board's own main.py is now {result.main_kept_as}.")
    if result.announced:
        heap = f", with {result.free_heap_bytes // 1024} KB free" if result.free_heap_bytes else ""
        out.print(f"It announced itself on {result.broker or 'its serial link'}{heap}.")
    if result.last_error:
        out.print(f"It reports: {result.last_error}")


def _show_bundle(out: "Console", result: "FlashResult", folder: Path) -> None:
    from flock_node.boards.storage import SETTINGS_FILE

    out.soft_wrap = True
    out.print(f"Wrote {len(result.copied)} files and package.json to {folder}.")
    if SETTINGS_FILE in result.copied:
        out.print(f"{SETTINGS_FILE} holds the testbed's key and passwords: do not share it.")
    else:
        out.print("It has no settings. Add --ssid NAME or --link serial for a bundle that runs.")
