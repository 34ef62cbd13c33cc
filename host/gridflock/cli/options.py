"""Options that several commands share."""

import inspect
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from gridflock.cli.output import JsonFlag
from gridflock.files.output import plot_format
from gridflock.model.errors import InputError
from gridflock.model.parameters import parse_params
from gridflock.model.text import quoted

if TYPE_CHECKING:
    from gridflock.model.scenario import Network

_LONGEST_DELAY_MS = 99_999

AREAS_HELP = "bus (a node for each), case (its area column), a number of areas, or a CSV file."
CONTROL_HELP = "p moves active power only; pq also voltages and reactive power."

Command = Callable[..., None]


def _checked(path: Path | None) -> Path | None:
    if path:
        plot_format(path)
    return path


PlotOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", callback=_checked, help="Draw the result: .png, .svg or .pdf."),
]
ParamOption = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUE", help="A value for your own method. Repeat it for more."),
]
ObjectiveOption = Annotated[
    Literal["losses", "cost"] | None,
    typer.Option(help="What to minimise: the losses, or the generators' cost."),
]
LineLimitOption = Annotated[
    Literal["current", "power"] | None,
    typer.Option(help="What a line's rating limits: its current, or its MVA as in MATPOWER."),
]
PortOption = Annotated[
    int | None,
    typer.Option(
        min=0,
        max=65535,
        metavar="N",
        help="The dashboard's port, or 0 for any free one. The default is 8750, if it is free.",
    ),
]
WebHostOption = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help="Serve the dashboard on this address of this computer, so that others can open it.",
    ),
]


@dataclass(frozen=True, kw_only=True)
class StudyOptions:
    """What `estimate` and `optimize` have in common."""

    areas: Annotated[str, typer.Option(help=AREAS_HELP)] = "bus"
    seed: Annotated[int, typer.Option(min=0, help="The seed of all that is random.")] = 1
    compare: Annotated[bool, typer.Option("--compare", help="Run every method, side by side.")] = (
        False
    )
    param: ParamOption = None
    loss: Annotated[float, typer.Option(metavar="SHARE", help="The share of frames to lose.")] = 0
    delay_ms: Annotated[float, typer.Option(metavar="MS", help="The delay of every frame.")] = 0
    link_delay: Annotated[
        list[str] | None,
        typer.Option(metavar="BUS-BUS=MS", help="One link's own delay, such as 4-5=100."),
    ] = None
    plot: PlotOption = None
    traces: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write each iteration's figures as CSV.")
    ] = None
    as_json: JsonFlag = False

    def arguments(self, **more: Any) -> dict[str, Any]:
        return more | {
            "areas": self.areas, "seed": self.seed, "trace": bool(self.plot or self.traces),
            "params": parse_params(self.param), "network": self._network(),
        }  # fmt: skip

    def _network(self) -> "Network":
        from gridflock.model.scenario import LinkDelay, Network

        if not 0 <= self.loss < 1:
            raise InputError(f"--loss is a share from 0 to below 1, not {self.loss:g}")
        if not 0 <= self.delay_ms <= _LONGEST_DELAY_MS:
            raise InputError(f"--delay-ms is from 0 to {_LONGEST_DELAY_MS}, not {self.delay_ms:g}")
        links = []
        for text in self.link_delay or ():
            found = re.fullmatch(r"(\d{1,9})-(\d{1,9})=(\d{1,5}(?:\.\d*)?)", text.replace(" ", ""))
            if not found:
                raise InputError(
                    f"--link-delay takes BUS-BUS=MS, such as 4-5=100, not {quoted(text)}"
                )
            links.append(LinkDelay(bus=int(found[1]), to=int(found[2]), delay_ms=float(found[3])))
        return Network(loss=self.loss, delay_ms=self.delay_ms, link=tuple(links))


def expanding(
    name: str, flags: type, make: Callable[..., object] | None = None, without: Collection[str] = ()
) -> Callable[[Command], Command]:
    """A decorator that turns a command's parameter `name` into the options of a dataclass.

    The command is given what `make` makes of their values, or else the dataclass itself.
    """
    options = [p for p in inspect.signature(flags).parameters.values() if p.name not in without]

    def decorate(command: Command) -> Command:
        own = inspect.signature(command).parameters.values()
        parameters = [parameter for parameter in own if parameter.name != name] + options

        @wraps(command)
        def expanded(**arguments: Any) -> None:
            given = {option.name: arguments.pop(option.name) for option in options}
            command(**arguments, **{name: (make or flags)(**given)})

        vars(expanded)["__signature__"] = inspect.Signature(parameters)
        expanded.__annotations__ = {each.name: each.annotation for each in parameters}
        return expanded

    return decorate
