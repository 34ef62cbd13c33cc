"""`gridflock place`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import gridflock
from gridflock.cli.options import PlotOption
from gridflock.cli.output import CaseArgument, JsonFlag, finish, table
from gridflock.files.output import check_export, check_targets

if TYPE_CHECKING:
    from rich.console import Console

    from gridflock.planning.place import Placement

USELESS_ERROR_PERCENT = 10


def command(
    case: CaseArgument,
    measurements: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The meters that are there already.")
    ] = None,
    method: Annotated[
        str, typer.Option(metavar="priority|variance", help="How to pick the next meter.")
    ] = "priority",
    target: Annotated[
        float | None,
        typer.Option(metavar="PERCENT", help="Go on until every voltage is known this closely."),
    ] = None,
    confidence: Annotated[
        float, typer.Option(metavar="SHARE", help="The confidence level of the intervals.")
    ] = 0.95,
    noise: Annotated[
        float, typer.Option(metavar="SHARE", help="A new meter's deviation, as a share.")
    ] = 0.002,
    pseudo_sigma: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="Give unmetered buses forecasts with this deviation."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the completed file of readings.")
    ] = None,
    plot: PlotOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Add meters until the grid is observable, and its estimate accurate enough."""
    check_targets([out, plot], [case, measurements])
    if out:
        check_export(out)
    result = gridflock.place(
        case,
        measurements or [],
        method=method,
        target_percent=target,
        confidence=confidence,
        noise=noise,
        pseudo_sigma=pseudo_sigma,
    )
    if out and result.status == "ok":
        gridflock.write_measurements(out, result.readings)
    if plot and result.trade_off:
        from gridflock.views.plots.planning import plot_trade_off

        plot_trade_off(result, plot)
    finish(result, as_json, _show)


def _show(console: "Console", result: "Placement") -> None:
    if result.error_percent is None:
        return
    rows = [
        (
            str(step.meters),
            step.meter or "none yet",
            str(step.islands),
            "unobservable" if step.error_percent is None else f"±{step.error_percent:.3g} %",
        )
        for step in result.trade_off
    ]
    console.print(table(["Meters added", "Meter", "Islands", "Worst voltage"], rows))
    console.print(
        f"Added meters: {result.meters}, with {len(result.added)} readings. Every voltage is known "
        f"to ±{result.error_percent:.3g} % with {100 * result.confidence:g} % confidence."
    )
    if result.error_percent > USELESS_ERROR_PERCENT and result.target_percent is None:
        console.print("That is observable, but too vague to estimate from. Give a --target.")
