"""The options that say where the dashboard listens."""

from typing import Annotated

import typer

PortOption = Annotated[
    int | None,
    typer.Option(
        min=0, max=65535, metavar="N", help="The dashboard's port: 8750 if it is free. 0 is any."
    ),
]
WebHostOption = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help="Serve the dashboard on this address of the machine, with a token, for a LAN.",
    ),
]


def announce(url: str) -> None:
    typer.echo(f"Dashboard: {url}  (Ctrl-C stops)", err=True)
