"""gridflock run"""

from typing import TYPE_CHECKING, Annotated

import typer

from gridflock.cli.deployment import with_deployment
from gridflock.cli.options import AREAS_HELP, CONTROL_HELP, Control
from gridflock.cli.output import JsonFlag, console, finish, generator_table, losses_line
from gridflock.deployment import Deployment

if TYPE_CHECKING:
    from rich.console import Console

    from gridflock.loop.summary import RunResult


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
        str | None, typer.Option(help="sweep, tracing, none or a .py file.")
    ] = None,
    control: Annotated[Control | None, typer.Option(help=CONTROL_HELP)] = None,
    areas: Annotated[str | None, typer.Option(help=AREAS_HELP)] = None,
    seed: Annotated[int | None, typer.Option(help="For the noise and the faults.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run the closed loop: the nodes estimate the grid's state and take it to its least losses."""
    from gridflock.cli.live import LiveTerminal
    from gridflock.run import run

    out = console(stderr=as_json)
    result = run(
        scenario,
        duration_s=duration,
        scan_s=scan,
        seed=seed,
        areas=areas,
        estimator=estimator,
        optimizer=optimizer,
        control=control.value if control else None,
        deployment=deployment,
        observers=[LiveTerminal(out)],
        on_wait=out.print,
    )
    finish(result, as_json, _show)


def _show(out: "Console", result: "RunResult") -> None:
    out.print(generator_table(result.generators))
    losses = losses_line(result.initial_losses_mw, result.losses_mw, result.generators)
    out.print(f"{losses}, after {len(result.scans)} scans")
    for alarm in result.alarms:
        out.print(f"Alarm: {alarm}", style="bold red")
