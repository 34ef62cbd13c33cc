"""`gridflock estimate`"""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import gridflock
from gridflock.cli.deployment import with_deployment
from gridflock.cli.options import StudyOptions, expanding
from gridflock.cli.output import (
    CaseArgument,
    bus_table,
    effort_line,
    export_traces,
    figure,
    finish,
    table,
    traffic_cells,
)
from gridflock.files.output import check_targets
from gridflock.model.deployment import Deployment
from gridflock.model.text import listed
from gridflock.model.wording import Wording

if TYPE_CHECKING:
    from rich.console import Console

    from gridflock.studies.compare import EstimatorComparison
    from gridflock.studies.estimate_result import EstimateResult


@with_deployment
@expanding("study", StudyOptions)
def command(
    case: CaseArgument,
    deployment: Deployment,
    study: StudyOptions,
    measurements: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Readings. Without it, they are simulated.")
    ] = None,
    method: Annotated[
        str, typer.Option(help="sweep, admm, consensus, central or a .py file.")
    ] = "sweep",
    tol: Annotated[
        float | None, typer.Option(help="Stop at a step this small. Each method has its default.")
    ] = None,
    remove_bad_data: Annotated[
        bool, typer.Option("--remove-bad-data", help="Leave out the meters that are named bad.")
    ] = False,
    alpha: Annotated[float, typer.Option(help="The bad-data test's false-alarm level.")] = 0.01,
    zero_injection: Annotated[
        bool,
        typer.Option(
            "--zero-injection",
            help="Add the readings P = Q = 0 at each bus with no load or generator.",
        ),
    ] = False,
    noise: Annotated[
        float, typer.Option(help="The simulated readings' noise, as a share.")
    ] = 0.002,
    penalty: Annotated[float | None, typer.Option(help="ADMM's starting penalty.")] = None,
    fixed_penalty: Annotated[
        bool, typer.Option("--fixed-penalty", help="Keep ADMM's penalty from adapting.")
    ] = False,
    graph: Annotated[
        str | None, typer.Option(help="Consensus's links: ties, tree, or pairs such as 1-3,3-9.")
    ] = None,
) -> None:
    """Estimate every bus's voltage from meter readings."""
    options = study.arguments(
        method=method, tol=tol, remove_bad_data=remove_bad_data, alpha=alpha, noise=noise,
        zero_injection=zero_injection, penalty=penalty, fixed_penalty=fixed_penalty, graph=graph,
        deployment=deployment,
    )  # fmt: skip
    check_targets([study.plot, study.traces], [case, measurements, method])
    if study.compare:
        comparison = gridflock.compare_estimators(case, measurements, **options)
        results = [row.result for row in comparison.methods]
        wording = Wording(results[0].grid)
        export_traces(results, study.traces)
        finish(comparison, study.as_json, partial(_show_comparison, wording), wording)
    else:
        results = [gridflock.estimate(case, measurements, **options)]
        export_traces(results, study.traces)
        finish(results[0], study.as_json, _show)
        if study.plot and method != "central":  # what convergence is measured against
            options.update(method="central", tol=None)
            results.append(gridflock.estimate(case, measurements, **options))
    if study.plot:
        gridflock.plot_estimates(results, study.plot)


def _show(out: "Console", result: "EstimateResult") -> None:
    if result.status != "ok":
        return
    wording, rows = Wording(result.grid), []
    is_ac = not wording.is_dc
    for bus in result.buses:
        voltages = map(wording.voltage(bus.bus).figure, (bus.vm, bus.vm_std))
        angles = [f"{bus.va_deg:z.4f}", f"{bus.va_std_deg:.4f}"] * is_ac
        rows.append((bus.bus, (*voltages, *angles)))
    headers = f"V ({wording.voltage_symbol})", "std", *["angle (deg)", "std"] * is_ac
    out.print(bus_table(wording, headers, rows))
    out.print(effort_line(result))
    verdict = "no redundancy to test"
    if result.threshold is not None:
        verdict = f"{'passes' if result.consistent else 'FAILS'} the chi-squared test"
        verdict += f" (limit {result.threshold:.1f})"
    out.print(
        f"J = {result.objective:.2f}, {result.degrees_of_freedom} degrees of freedom: {verdict}"
    )
    if result.consistent and (result.objective or 0) > (result.threshold or float("inf")):
        out.print(
            f"The test is of the least J near this state, {result.tested_objective:.2f}. "
            "The method stopped early: a lower --tol comes closer."
        )
    _show_meters(wording, out, result)
    if result.reason:
        out.print(wording.sentence(result.reason))


def _show_meters(wording: Wording, out: "Console", result: "EstimateResult") -> None:
    for meter in (meter for meter in result.meters if meter.bad):
        out.print(
            f"Bad data: {wording.sentence(meter.describe())}. Normalised residual "
            f"{figure(meter.normalised_residual, '.1f')}, innovation index "
            f"{figure(meter.innovation_index, '.2f')}, composed normalised error "
            f"{figure(meter.composed_normalised_error, '.1f')}",
            style="bold red",
        )
    if critical := [m.describe() for m in result.meters if m.critical and m.source == "real"]:
        names = listed(map(wording.sentence, critical))
        out.print(f"Critical, so that their errors cannot be seen: {names}")
    if resting := sorted({meter.bus for meter in result.rests_on_pseudo}):
        out.print(f"Resting on forecasts: bus {listed(map(wording.bus, resting))}")


def _show_comparison(wording: Wording, out: "Console", comparison: "EstimatorComparison") -> None:
    headers = "method", "distance", "J", "iterations", "rounds", "messages", "bytes", "seconds"
    rows = (
        (
            row.method, figure(row.distance, ".1e"), figure(row.objective, ".6g"),
            str(row.iterations), *traffic_cells(row.traffic), f"{row.solve_s:.2f}",
        )
        for row in comparison.methods
    )  # fmt: skip
    methods = table(headers, rows)
    methods.padding = 0, 0, 0, 0  # so that eight columns fit a terminal of 80
    out.print(methods)
    units = "p.u." if wording.is_dc else "p.u. or radians"
    out.print(f"distance: the largest difference from the central estimate, in {units}")
    for row in (row for row in comparison.methods if row.status != "ok"):
        out.print(f"{row.method}: {row.status}: {wording.sentence(row.reason)}")
