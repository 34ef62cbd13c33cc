"""gridflock experiment"""

from collections import Counter
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import gridflock
from gridflock.cli.options import PlotOption
from gridflock.cli.output import JsonFlag, console, finish
from gridflock.files.output import check_targets

if TYPE_CHECKING:
    from rich.console import Console

    from gridflock.experiments.experiment import ExperimentResult


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The experiment, in TOML.")],
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The CSV file. One that exists is resumed.")
    ],
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Runs at a time. The default is one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="URL", help="A Dask cluster to do the runs.")
    ] = None,
    method: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Allow the experiment to run this .py file."),
    ] = None,
    plot: PlotOption = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Start afresh, in place of resuming.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Run a command with every combination of some options, and every seed."""
    from rich.progress import MofNCompleteColumn, Progress

    check_targets([out, plot], [file])
    bar = Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=console(True))
    task = bar.add_task("Runs")

    def advance(done: int, planned: int) -> None:
        bar.update(task, completed=done, total=planned)
        bar.start()

    try:
        result = gridflock.experiment(
            file, out, jobs=jobs, scheduler=scheduler, methods=method or (), overwrite=overwrite,
            progress=advance,
        )  # fmt: skip
    finally:
        if bar.live.is_started:
            bar.stop()
    if plot and result.status != "interrupted" and any(r["status"] == "ok" for r in result.rows):
        gridflock.plot_experiment(result, plot)
    elif plot and result.status != "interrupted":
        console(True).print("There is nothing to plot: no run is ok.")
    finish(result, as_json, partial(_show, out))


def _show(path: Path, out: "Console", result: "ExperimentResult") -> None:
    counts = Counter(row["status"] for row in result.rows)
    statuses = ", ".join(f"{count} {status}" for status, count in counts.most_common())
    earlier = f", {result.resumed} of them from before" * bool(result.resumed)
    out.print(f"{path} has {len(result.rows)} runs{earlier}{': ' * bool(counts)}{statuses}")
