"""`gridflock optimize`"""

from typing import TYPE_CHECKING, Annotated, Literal

import typer

import gridflock
from gridflock.cli.deployment import with_deployment
from gridflock.cli.options import CONTROL_HELP, StudyOptions, expanding
from gridflock.cli.output import (
    CaseArgument,
    effort_line,
    figure,
    finish,
    generator_table,
    losses_line,
    table,
    traffic_cells,
)
from gridflock.files.output import check_targets
from gridflock.model.deployment import Deployment
from gridflock.model.text import listed

if TYPE_CHECKING:
    from rich.console import Console

    from gridflock.studies.compare import OptimizerComparison
    from gridflock.studies.optimize import OptimizeResult


@with_deployment
@expanding("study", StudyOptions)
def command(
    case: CaseArgument,
    deployment: Deployment,
    study: StudyOptions,
    method: Annotated[str, typer.Option(help="sweep, tracing, central or a .py file.")] = "sweep",
    control: Annotated[Literal["p", "pq"], typer.Option(help=CONTROL_HELP)] = "p",
) -> None:
    """Find the generators' set-points that give the least losses within every limit."""
    options = study.arguments(method=method, control=control, deployment=deployment)
    check_targets([study.plot], [case])
    if study.compare:
        comparison = gridflock.compare_optimizers(case, **options)
        finish(comparison, study.as_json, _show_comparison)
        results = [row.result for row in comparison.methods]
    else:
        results = [gridflock.optimize(case, **options)]
        finish(results[0], study.as_json, _show)
    if study.plot:
        gridflock.plot_dispatches(results, study.plot)


def _show(out: "Console", result: "OptimizeResult") -> None:
    if result.status != "ok":
        return
    out.print(generator_table(result.generators))
    out.print(losses_line(result.initial_losses_mw, result.losses_mw, result.generators))
    out.print(effort_line(result.method, result.iterations, result.traffic, result.solve_s))
    for limit in result.binding:
        out.print(f"Binds: {limit}")
    if result.reason:
        out.print(result.reason)


def _show_comparison(out: "Console", comparison: "OptimizerComparison") -> None:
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
