"""`gridflock observe`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import gridflock
from gridflock.cli.options import PlotOption
from gridflock.cli.output import CaseArgument, JsonFlag, finish
from gridflock.files.output import check_targets

if TYPE_CHECKING:
    from rich.console import Console

    from gridflock.planning.observe import Observability

MOST_LISTED = 40


def command(
    case: CaseArgument,
    measurements: Annotated[Path, typer.Option(metavar="FILE", help="The meters that are there.")],
    plot: PlotOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Find what the meters can see: observable islands and critical meters."""
    check_targets([plot], [case, measurements])
    result = gridflock.observe(case, measurements)
    if plot:
        from gridflock.views.plots.planning import plot_islands

        plot_islands(result, plot)
    finish(result, as_json, _show)


def _show(console: "Console", result: "Observability") -> None:
    name, count = result.grid.name, len(result.readings)
    if result.observable:
        console.print(f"{name} is observable with these {count} readings.")
    else:
        console.print(
            f"{name} is not observable with these {count} readings: it needs "
            f"{result.zero_pivots} more, one for each zero pivot. `gridflock place` finds them."
        )
        islands = ["{" + " ".join(map(str, island)) + "}" for island in result.islands]
        _list(console, "Observable islands", islands)
    branches = [f"{start}-{end}" for start, end in result.unobservable_branches]
    _list(console, "Unobservable branches", branches)
    _list(console, "Buses with no known voltage", list(map(str, result.unobservable_buses)))
    _list(console, "Dark buses", list(map(str, result.dark_buses)))
    critical = [meter.describe() for meter in result.critical]
    _list(console, "Critical readings, whose errors no test can find", critical)


def _list(console: "Console", title: str, items: list[str]) -> None:
    if items:
        more = ", ... (--json lists all)" * (len(items) > MOST_LISTED)
        console.print(f"\n{title} ({len(items)}):\n{', '.join(items[:MOST_LISTED])}{more}")
