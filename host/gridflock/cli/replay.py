"""`gridflock replay`"""

import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from gridflock.cli.web import PortOption, WebHostOption, announce

RecordingArgument = Annotated[
    Path, typer.Argument(metavar="FILE", help="A recording from `gridflock run --record`.")
]


def command(
    file: RecordingArgument, port: PortOption = None, web_host: WebHostOption = None
) -> None:
    """Play a recording in the dashboard, until Ctrl-C."""
    from gridflock.recording.reader import read_recording
    from gridflock.web.server import replay

    recording = read_recording(file)
    for warning in recording.warnings:
        typer.echo(f"gridflock: {warning}", err=True)
    with suppress(KeyboardInterrupt), replay(recording, port=port, host=web_host) as url:
        announce(url)
        while True:
            time.sleep(1)
