"""`gridflock nodes`"""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

import gridflock
from gridflock.cli.deployment import parse_buses, with_hosting
from gridflock.cli.output import JsonFlag, finish, table
from gridflock.model.deployment import Deployment
from gridflock.model.errors import InputError

if TYPE_CHECKING:
    from rich.console import Console

    from gridflock.mqtt.census import Census, HeardDevice


@with_hosting
def command(
    deployment: Deployment,
    buses: Annotated[
        str | None,
        typer.Argument(metavar="[BUSES]", help="The nodes to run here, such as 4,7-9."),
    ] = None,
    listing: Annotated[
        bool, typer.Option("--list", help="Show the nodes that are on the broker.")
    ] = False,
    assign: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=BUS", help="Give a board a bus; NAME=none takes it back."),
    ] = None,
    wait: Annotated[float, typer.Option(metavar="S", help="How long --list listens.")] = 5.0,
    estimator: Annotated[
        str, typer.Option(metavar="FILE", help="The run's estimator, if it is a .py file.")
    ] = "sweep",
    optimizer: Annotated[
        str, typer.Option(metavar="FILE", help="The run's optimizer, if it is a .py file.")
    ] = "sweep",
    secondary: Annotated[
        str, typer.Option(metavar="FILE", help="The run's secondary control, if it is a .py file.")
    ] = "consensus",
    as_json: JsonFlag = False,
) -> None:
    """Run nodes for another computer, list a testbed's nodes, or give boards their buses."""
    hosting = buses is not None or bool(deployment.serial)
    if hosting + listing + bool(assign) != 1:
        raise InputError("nodes does one of three things: BUSES or --serial, --list, or --assign")
    if as_json and not listing:
        raise InputError("--json goes with --list")
    if assign:
        _assign(assign, deployment.testbed)
    elif listing:
        broker, testbed = deployment.broker, deployment.testbed
        census = gridflock.list_nodes(broker, testbed, wait_s=wait, ca_file=deployment.ca_file)
        finish(census, as_json, _show)
    else:
        from gridflock.files.methods import method_files
        from gridflock.loop.hosting import host_nodes

        nodes = () if buses is None else parse_buses(buses)
        extra = method_files(estimator, optimizer, secondary)
        with suppress(KeyboardInterrupt):
            host_nodes(nodes, deployment, lambda text: typer.echo(text, err=True), extra)
            raise typer.Exit(1)


def _assign(pairs: Sequence[str], testbed: str | None) -> None:
    buses = {}
    for pair in pairs:
        match = re.fullmatch(r"([^=]*)=(?:([0-9]{1,12})|none)", pair)
        if not match:
            raise InputError(f"--assign takes NAME=BUS or NAME=none, not {pair!r}")
        buses[match[1]] = int(match[2]) if match[2] else None
    assignments = gridflock.assign(buses, testbed).assignments
    lines = [f"{name} has bus {bus}" for name, bus in sorted(assignments.items())]
    print("\n".join(lines) or "No board has a bus by assignment.")


def _show(console: "Console", census: "Census") -> None:
    if census.devices:
        headers = "name", "board", "version", "bus", "node", "free heap", "signal", "last error"
        nodes = table(headers, map(_row, census.devices))
        nodes.padding = 0, 0, 0, 1  # so that a terminal of 80 shows a name whole, for --assign
        console.print(nodes)
    else:
        console.print(f"No node of the testbed {census.testbed} was heard.")
    for warning in census.warnings:
        console.print(f"Warning: {warning}")


def _row(device: "HeardDevice") -> list[str]:
    heap = device.free_heap_bytes
    return [
        device.name,
        device.board,
        device.version,
        *("-" if number is None else str(number) for number in (device.bus, device.node)),
        "-" if heap is None else f"{heap / 1024:.0f} KB",
        "-" if device.rssi_dbm is None else f"{device.rssi_dbm} dBm",
        device.error or "-",
    ]
