"""`gridflock doctor`"""

from typing import TYPE_CHECKING, Annotated

import typer

import gridflock
from gridflock.cli.output import JsonFlag, console, finish

if TYPE_CHECKING:
    from rich.console import Console

    from gridflock.boards.doctor import DoctorResult

_VERDICTS = {True: "ok", False: "FAILED", None: "skipped"}


def command(
    port: Annotated[
        str | None, typer.Argument(metavar="[PORT]", help="The serial port, if there are several.")
    ] = None,
    timeout: Annotated[
        float, typer.Option(metavar="S", help="How long the board may take to answer.")
    ] = 90,
    as_json: JsonFlag = False,
) -> None:
    """Check a board's arithmetic, heap, stack, speed and link, for a bug report."""
    console(stderr=True).print("Checking the board, which stops its firmware and then resets it")
    finish(gridflock.doctor(port, timeout_s=timeout), as_json, _show)


def _show(out: "Console", result: "DoctorResult") -> None:
    out.soft_wrap = True
    out.print(f"gridflock {result.gridflock} on {result.host}")
    out.print(f"{result.board}: {result.machine}, MicroPython {result.micropython}")
    for warning in result.warnings:
        out.print(f"Warning: {warning}")
    width = max(len(check.name) for check in result.checks)
    for check in result.checks:
        out.print(f"{_VERDICTS[check.passed]:8}{check.name:{width}}  {check.detail}")
