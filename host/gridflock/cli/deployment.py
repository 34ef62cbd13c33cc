"""The options that say where and how the nodes run, for every command that takes them."""

import re
from pathlib import Path
from typing import Annotated, Literal

import typer

from gridflock.cli.options import expanding
from gridflock.model.deployment import Deployment
from gridflock.model.errors import InputError

_LONGEST_RANGE = 100_000


RuntimeOption = Annotated[
    Literal["virtual", "cpython", "micropython"] | None,
    typer.Option(help="Run the nodes on a simulated network, or as processes joined by MQTT."),
]
Float32Flag = Annotated[
    bool, typer.Option("--float32", help="Compute in single precision, as boards do.")
]
BrokerOption = Annotated[
    str | None,
    typer.Option(
        metavar="URL",
        help="An existing broker: mqtt[s]://[USER@]HOST[:PORT]. "
        "USER's password comes from GRIDFLOCK_BROKER_PASSWORD.",
    ),
]
MicropythonOption = Annotated[
    Path | None, typer.Option("--micropython", metavar="PATH", help="The MicroPython to use.")
]
HeapOption = Annotated[
    str | None, typer.Option(metavar="SIZE", help="Each MicroPython's heap, such as 128k.")
]
CaFileOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="The authority that signed an mqtts:// broker (PEM)."),
]
ListenOption = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS[:PORT]",
        help="Open the embedded broker to other machines (0.0.0.0 for every network). "
        "It then demands the testbed's password.",
    ),
]
RemoteOption = Annotated[
    str | None,
    typer.Option(metavar="BUSES", help="Wait for `gridflock nodes` to host these, such as 4,7-9."),
]
SerialOption = Annotated[
    list[str] | None,
    typer.Option(metavar="PORT", help="Bridge a board on USB to the broker; auto finds them all."),
]
TestbedOption = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The stored testbed, whose key boards and machines share."),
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


def _deployment(
    *,
    runtime: RuntimeOption = None,
    float32: Float32Flag = False,
    broker: BrokerOption = None,
    micropython: MicropythonOption = None,
    heap: HeapOption = None,
    ca_file: CaFileOption = None,
    listen: ListenOption = None,
    remote: RemoteOption = None,
    serial: SerialOption = None,
    testbed: TestbedOption = None,
) -> Deployment:
    return Deployment(
        runtime=runtime,
        float32=float32,
        broker=broker,
        micropython=micropython,
        heap=heap,
        ca_file=ca_file,
        listen=listen,
        remote=() if remote is None else parse_buses(remote),
        serial=tuple(serial or ()),
        testbed=testbed,
    )


with_deployment = expanding("deployment", _deployment)
with_hosting = expanding("deployment", _deployment, without=("listen", "remote"))
