"""`gridflock probe`"""

from typing import TYPE_CHECKING, Annotated

import typer

import gridflock
from gridflock.cli.output import JsonFlag, figure, finish, table

if TYPE_CHECKING:
    from rich.console import Console

    from gridflock.loop.probe import ProbeResult


def command(
    scenario: Annotated[str, typer.Argument(help="A scenario file with a point list.")],
    as_json: JsonFlag = False,
) -> None:
    """Read every point once, and point out rows that look wrong. Nothing is written."""
    finish(gridflock.probe(scenario), as_json, _show)


def _show(console: "Console", result: "ProbeResult") -> None:
    for device in dict.fromkeys(point.device for point in result.points):
        rows = (
            (
                point.point,
                point.register,
                figure(point.raw, ".7g"),
                f"{figure(point.value, '.6g')} {point.unit}",
                f"{figure(point.converted, '.5g')} {point.converted_unit}",
            )
            for point in result.points
            if point.device == device
        )
        console.print(table(("point", "register", "raw", "value", "converted"), rows, device))
    console.print(f"Checked against {result.basis}.")
    for point in result.points:
        if remarks := "; ".join(filter(None, (point.problem, point.advice))):
            where = f"{point.device} {point.register}".strip()
            console.print(f"{point.point} ({where}): {remarks}", style="bold red")
