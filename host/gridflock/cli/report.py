"""`gridflock report`"""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import gridflock
from gridflock.cli.output import JsonFlag, finish
from gridflock.cli.replay import RecordingArgument
from gridflock.model.errors import InputError

if TYPE_CHECKING:
    from rich.console import Console


@dataclass(frozen=True)
class _Written:
    scans: int
    complete: bool
    files: list[str]
    status: str = "ok"
    reason: str = ""


def command(
    file: RecordingArgument,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The page. By default, beside the recording."),
    ] = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write every scan as CSV files there.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Turn a recording into one self-contained page, or into CSV files."""
    if out and out.suffix.lower() == ".csv":
        raise InputError("--out is an HTML page; for CSV files give --csv FOLDER")
    recording, written = gridflock.read_recording(file), []
    for warning in recording.warnings:
        typer.echo(f"gridflock: {warning}", err=True)
    if out or not csv:
        written.append(out or file.with_suffix(".html"))
        gridflock.write_report(recording, written[0])
    if csv:
        written += gridflock.write_csv(recording, csv)
    finish(_Written(len(recording), recording.complete, list(map(str, written))), as_json, _show)


def _show(out: "Console", written: _Written) -> None:
    for name in written.files:
        out.print(f"Wrote {name}", soft_wrap=True)
