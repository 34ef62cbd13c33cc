"""`gridflock replay`"""

import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

import gridflock
from gridflock.cli.options import PortOption, WebHostOption
from gridflock.cli.output import announce

RecordingArgument = Annotated[
    Path, typer.Argument(metavar="FILE", help="A recording from `gridflock run --record`.")
]


def command(
    file: RecordingArgument, port: PortOption = None, web_host: WebHostOption = None
) -> None:
    """Play a recording in the dashboard, until Ctrl-C."""
    recording = gridflock.read_recording(file)
    for warning in recording.warnings:
        typer.echo(f"gridflock: {warning}", err=True)
    with suppress(KeyboardInterrupt), gridflock.replay(recording, port=port, host=web_host) as url:
        announce(url)
        while True:
            time.sleep(1)
