"""Options that several commands share."""

import inspect
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from gridflock.cli.output import JsonFlag
from gridflock.files.output import plot_format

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


@dataclass(frozen=True, kw_only=True)
class StudyOptions:
    """What `estimate` and `optimize` have in common."""

    areas: Annotated[str, typer.Option(help=AREAS_HELP)] = "bus"
    seed: Annotated[int, typer.Option(min=0, help="For all that is random.")] = 1
    compare: Annotated[bool, typer.Option("--compare", help="Run every method, side by side.")] = (
        False
    )
    plot: PlotOption = None
    as_json: JsonFlag = False

    def arguments(self, **more: Any) -> dict[str, Any]:
        return {"areas": self.areas, "seed": self.seed, "trace": self.plot is not None} | more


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
