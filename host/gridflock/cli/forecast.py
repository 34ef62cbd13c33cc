"""`gridflock forecast`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import gridflock
from gridflock.cli.options import PlotOption
from gridflock.cli.output import JsonFlag, console, finish, table
from gridflock.files.output import check_export, check_targets

if TYPE_CHECKING:
    from rich.console import Console

    from gridflock.planning.forecast import Forecast

INPUTS_LISTED = 10


def command(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A history of load or PV: CSV or a workbook.")
    ],
    column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The column to forecast.")
    ] = None,
    test_from: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="Learn before this date. [default: the last fifth]"),
    ] = None,
    weather: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A column that is known a day ahead; may be repeated."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the forecast as CSV.")
    ] = None,
    plot: PlotOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Forecast load or PV a day ahead, and score it on later data."""
    from gridflock.planning.forecast import write_forecast

    check_targets([out, plot], [file])
    if out:
        check_export(out)
    result = gridflock.forecast(file, column=column, test_from=test_from, weather=weather or None)
    for warning in result.warnings:
        console(stderr=True).print(f"warning: {warning}")
    if out:
        write_forecast(out, result)
    if plot:
        from gridflock.views.plots.planning import plot_forecast

        plot_forecast(result, plot)
    finish(result, as_json, _show)


def _show(screen: "Console", result: "Forecast") -> None:
    screen.print(
        f"{result.column}: learned from {result.trained_rows} rows, and tested on "
        f"{result.tested_rows} from {result.test_from}."
    )
    scores = [
        ("Neural network", f"{result.mape_percent:.2f} %", f"{result.mae:.4g}"),
        (
            "Same time yesterday",
            f"{result.baseline_mape_percent:.2f} %",
            f"{result.baseline_mae:.4g}",
        ),
    ]
    screen.print(table(["Forecast", "MAPE", "Mean absolute error"], scores))
    screen.print(f"The 95 % intervals held {result.coverage_percent:.1f} % of the tested values.")
    if result.weather:
        names = ", ".join(result.weather)
        screen.print(f"The score uses the actual {names}. A weather forecast will do worse.")
    inputs = [(name, f"{value:+.2f}") for name, value in result.inputs.items()]
    screen.print(table(["Input", "Correlation"], inputs[:INPUTS_LISTED]))
