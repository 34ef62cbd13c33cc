"""`gridflock optimize`"""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridflock.cli.deployment import with_deployment
from gridflock.cli.options import CONTROL_HELP, AreasOption, CompareFlag, Control, SeedOption
from gridflock.cli.output import (
    CaseArgument,
    JsonFlag,
    effort_line,
    figure,
    finish,
    generator_table,
    losses_line,
    table,
    traffic_cells,
)
from gridflock.cli.plot import PlotOption
from gridflock.cli.targets import check_targets
from gridflock.deployment import Deployment

if TYPE_CHECKING:
    from rich.console import Console

    from gridflock.studies.compare import OptimizerComparison
    from gridflock.studies.optimize import OptimizeResult


@with_deployment
def command(
    case: CaseArgument,
    deployment: Deployment,
    method: Annotated[str, typer.Option(help="sweep, tracing, central or a .py file.")] = "sweep",
    control: Annotated[Control, typer.Option(help=CONTROL_HELP)] = Control.p,
    areas: AreasOption = "bus",
    seed: SeedOption = 1,
    compare: CompareFlag = False,
    plot: PlotOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the generators' set-points that give the least losses within every limit."""
    options: dict[str, Any] = {
        "method": method, "control": control.value, "areas": areas, "seed": seed,
        "deployment": deployment, "trace": plot is not None,
    }  # fmt: skip
    check_targets([plot], [case])
    if compare:
        from gridflock.studies.compare import compare_optimizers

        comparison = compare_optimizers(case, **options)
        finish(comparison, as_json, _show_comparison)
        results = [row.result for row in comparison.methods]
    else:
        from gridflock.studies.optimize import optimize

        results = [optimize(case, **options)]
        finish(results[0], as_json, _show)
    if plot:
        from gridflock.plots.dispatch import plot_dispatches

        plot_dispatches(results, plot)


def _show(out: "Console", result: "OptimizeResult") -> None:
    if result.status != "ok" or result.initial_losses_mw is None or result.losses_mw is None:
        return
    out.print(generator_table(result.generators))
    out.print(losses_line(result.initial_losses_mw, result.losses_mw, result.generators))
    out.print(effort_line(result.method, result.iterations, result.traffic, result.solve_s))
    for limit in result.binding:
        out.print(f"Binds: {limit}")
    if result.reason:
        out.print(result.reason)


def _show_comparison(out: "Console", comparison: "OptimizerComparison") -> None:
    from gridflock.readers.problems import listed

    headers = "method", "losses (MW)", "gap (%)", "iterations", "rounds", "messages", "bytes"
    rows = (
        (
            row.method, figure(row.losses_mw, ".6g"), figure(row.gap_percent, "z.3f"),
            str(row.iterations), *traffic_cells(row.traffic),
        )
        for row in comparison.methods
    )  # fmt: skip
    out.print(table(headers, rows))
    out.print(f"Losses at the start: {figure(comparison.initial_losses_mw, '.6g')} MW")
    for row in comparison.methods:
        if row.status != "ok":
            out.print(f"{row.method}: {row.status}: {row.reason}")
        else:
            out.print(f"Limits that bind with {row.method}: {listed(row.binding) or 'none'}")
