"""`gridflock plant`"""

import os
from pathlib import Path
from typing import Annotated

import typer

import gridflock
from gridflock.files.output import check_targets


def command(
    scenario: Annotated[
        str, typer.Argument(help="A scenario file, a built-in scenario, or a case.")
    ],
    modbus: Annotated[int, typer.Option(metavar="PORT", help="The TCP port; 0 for any.")],
    points: Annotated[Path, typer.Option(metavar="FILE", help="Where to write the point list.")],
    host: Annotated[
        str, typer.Option(help="The address to serve on. Whoever reaches it can write set-points.")
    ] = "127.0.0.1",
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a point list that this did not write.")
    ] = False,
) -> None:
    """Serve the simulator as Modbus devices, one for each bus, and write their point list."""

    def announce(address: str) -> None:
        typer.echo(f"Serving on {address}, with the points in {points}  (Ctrl-C stops)")

    check_targets([points], [scenario] if os.path.isfile(scenario) else [])
    gridflock.serve_plant(
        scenario, modbus, points, host=host, overwrite=overwrite, announce=announce
    )
