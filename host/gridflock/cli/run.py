"""gridflock run"""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

import gridflock
from gridflock.cli.deployment import with_deployment
from gridflock.cli.options import (
    AREAS_HELP,
    CONTROL_HELP,
    LineLimitOption,
    ObjectiveOption,
    ParamOption,
    PortOption,
    WebHostOption,
)
from gridflock.cli.output import (
    JsonFlag,
    announce,
    console,
    cost_line,
    finish,
    generator_table,
    losses_line,
)
from gridflock.files.output import check_targets
from gridflock.model.deployment import Deployment
from gridflock.model.errors import InputError, SetupError
from gridflock.model.parameters import parse_params
from gridflock.model.wording import Wording, hertz, money

if TYPE_CHECKING:
    from rich.console import Console

    from gridflock.loop.observer import Observer
    from gridflock.loop.result import RunResult

_NOTABLE_CHANGE = 0.05  # of the load, which moves the losses by about twice that


@with_deployment
def command(
    scenario: Annotated[
        str, typer.Argument(help="A scenario file, a built-in scenario, or a case.")
    ],
    deployment: Deployment,
    duration: Annotated[float | None, typer.Option(metavar="S", help="Seconds to run.")] = None,
    scan: Annotated[float | None, typer.Option(metavar="S", help="Seconds between scans.")] = None,
    estimator: Annotated[
        str | None, typer.Option(help="sweep, admm, consensus or a .py file.")
    ] = None,
    optimizer: Annotated[
        str | None,
        typer.Option(help="sweep, tracing, tracing-literal, incremental-cost, none or a .py file."),
    ] = None,
    secondary: Annotated[
        str | None, typer.Option(help="With droop: consensus, none or a .py file.")
    ] = None,
    control: Annotated[Literal["p", "pq"] | None, typer.Option(help=CONTROL_HELP)] = None,
    objective: ObjectiveOption = None,
    line_limit: LineLimitOption = None,
    areas: Annotated[str | None, typer.Option(help=AREAS_HELP)] = None,
    seed: Annotated[int | None, typer.Option(help="The seed of the noise and the faults.")] = None,
    param: ParamOption = None,
    arm: Annotated[
        bool, typer.Option("--arm", help="Write set-points to the devices of the point list.")
    ] = False,
    leave_running: Annotated[
        bool,
        typer.Option(
            "--leave-running", help="Let nodes that talk to their own devices go on afterwards."
        ),
    ] = False,
    web: Annotated[
        bool,
        typer.Option("--web", help="Serve the dashboard, and run until Ctrl-C or the duration."),
    ] = False,
    port: PortOption = None,
    web_host: WebHostOption = None,
    record: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Record the run, for replay and report.")
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Let --record replace a file that exists.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Run the closed loop: the nodes estimate the grid's state and lower its losses or cost."""
    from gridflock.cli.live import LiveTerminal

    if not web and (port, web_host) != (None, None):
        raise InputError("--port and --web-host are the dashboard's: add --web")
    check_targets([record], [scenario] if os.path.isfile(scenario) else [])
    recorder = gridflock.Recorder(record, overwrite=overwrite) if record else None
    out = console(stderr=as_json)
    observers: list[Observer] = [recorder] if recorder else []
    observers += [gridflock.Telemetry(), LiveTerminal(out)]
    if web:
        observers.insert(0, gridflock.Dashboard(port=port, host=web_host, announce=announce))
    result = gridflock.run(
        scenario,
        duration_s=duration,
        scan_s=scan,
        seed=seed,
        areas=areas,
        estimator=estimator,
        optimizer=optimizer,
        secondary=secondary,
        control=control,
        objective=objective,
        line_limit=line_limit,
        params=parse_params(param),
        arm=arm,
        leave_running=leave_running,
        deployment=deployment,
        observers=observers,
        interactive=web,
        on_wait=out.print,
    )
    if leave_running:
        out.print("The nodes go on. To stand them down, run again without --leave-running.")
    try:
        finish(result, as_json, _show)
    finally:
        if recorder and recorder.error:  # a script must not take the recording for whole
            raise SetupError(recorder.error)


def _show(out: "Console", result: "RunResult") -> None:
    wording = Wording(result.grid)
    out.print(generator_table(wording, result.generators))
    if result.set_points and not result.armed:
        out.print("Not armed, so nothing was written. The nodes would next set:", style="bold")
        out.print(generator_table(wording, result.set_points))
    if result.objective == "cost":
        out.print(cost_line(result.scans[0].cost_per_h, result.cost_per_h))
        out.print(f"Cost of the whole run: {money(result.cost)}")
    losses = losses_line(wording, result.initial_losses_mw, result.losses_mw, result.generators)
    remark = ", as the nodes estimate them" * (result.basis == "estimate")
    out.print(f"{losses}, after {len(result.scans)} scans{remark}")
    if unserved_mw := result.scans[-1].unserved_mw:
        unserved = wording.power_text(unserved_mw)
        out.print(f"Those are the losses with {unserved} of load unserved.", style="red")
    first_mw, last_mw = result.scans[0].load_mw, result.scans[-1].load_mw
    if first_mw and last_mw and abs(last_mw / first_mw - 1) > _NOTABLE_CHANGE:
        loads = f"{wording.power_text(first_mw)} to {wording.power_text(last_mw)}"
        out.print(f"The load changed meanwhile, from {loads}.")
    if known := [scan.frequency_hz for scan in result.scans if scan.frequency_hz is not None]:
        final = result.scans[-1].frequency_hz
        at_end = "not known" if final is None else f"{hertz(final)} Hz"
        span = f"from {hertz(min(known))} to {hertz(max(known))} Hz"
        out.print(f"Frequency: {at_end} in the last scan, and {span} in the run")
    for alarm in result.alarms:
        out.print(f"Alarm: {wording.sentence(alarm)}", style="bold red")
