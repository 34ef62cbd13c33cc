"""The options that say where and how the nodes run, for every command that takes them."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from gridflock.cli.options import expanding
from gridflock.model.deployment import Deployment
from gridflock.model.errors import InputError

_LONGEST_RANGE = 100_000

CaFileOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="The authority that signed an mqtts:// broker (PEM)."),
]
ListenOption = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS[:PORT]",
        help="Open the embedded broker to other computers (0.0.0.0 for every network). "
        "It then demands the testbed's password.",
    ),
]
TestbedOption = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The stored testbed, whose key boards and computers share."),
]


def parse_buses(text: str) -> tuple[int, ...]:
    buses: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*([0-9]{1,9})\s*(?:-\s*([0-9]{1,9})\s*)?", part)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not 0 < len(span) <= _LONGEST_RANGE:
            raise InputError(f"{text!r} is not a list of buses, such as 4,7-9")
        buses += span
    return tuple(dict.fromkeys(buses))


@dataclass(kw_only=True)
class _Flags:
    runtime: Annotated[
        Literal["virtual", "cpython", "micropython"] | None,
        typer.Option(help="Run the nodes on a simulated network, or as processes joined by MQTT."),
    ] = None
    float32: Annotated[
        bool, typer.Option("--float32", help="Compute in single precision, as boards do.")
    ] = False
    broker: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            help="An existing broker: mqtt[s]://[USER@]HOST[:PORT]. "
            "USER's password comes from GRIDFLOCK_BROKER_PASSWORD.",
        ),
    ] = None
    micropython: Annotated[
        Path | None, typer.Option("--micropython", metavar="PATH", help="The MicroPython to use.")
    ] = None
    heap: Annotated[
        str | None, typer.Option(metavar="SIZE", help="Each MicroPython's heap, such as 128k.")
    ] = None
    ca_file: CaFileOption = None
    listen: ListenOption = None
    remote: Annotated[
        str | None,
        typer.Option(
            metavar="BUSES", help="Wait for `gridflock nodes` to run these, such as 4,7-9."
        ),
    ] = None
    serial: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PORT", help="Bridge a board on USB to the broker; auto finds them all."
        ),
    ] = None
    testbed: TestbedOption = None


def _deployment(serial: list[str] | None, remote: str | None = None, **flags: Any) -> Deployment:
    buses = () if remote is None else parse_buses(remote)
    return Deployment(remote=buses, serial=tuple(serial or ()), **flags)


with_deployment = expanding("deployment", _Flags, _deployment)
with_hosting = expanding("deployment", _Flags, _deployment, without=("listen", "remote"))
