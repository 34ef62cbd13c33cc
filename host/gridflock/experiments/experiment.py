"""Runs an experiment's file to its end, or on from where it stopped."""

from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gridflock.experiments.results import Results, settings_path
from gridflock.experiments.trial import FAILED
from gridflock.experiments.workers import on_cluster, on_this_machine
from gridflock.files.experiments import read_experiment
from gridflock.files.output import check_targets
from gridflock.model.errors import InputError
from gridflock.model.experiment import FIGURES, Trial


@dataclass(frozen=True, kw_only=True)
class ExperimentResult:
    """`status` is "ok", "interrupted", or "failed" if any run ended in an error.

    `rows` are the finished runs, as in the CSV file. `resumed` of them were there already.
    """

    status: str
    reason: str
    command: str
    varied: list[str]
    planned: int
    resumed: int
    rows: list[dict[str, Any]]
    plot: dict[str, str] = field(default_factory=dict, repr=False)


def experiment(
    file: str | Path,
    out: str | Path,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    methods: Sequence[str | Path] = (),
    overwrite: bool = False,
    progress: Callable[[int, int], None] = lambda done, planned: None,
) -> ExperimentResult:
    """Run every combination with every seed, and write a row of `out` as each run ends.

    The runs that `out` has already are not done again. `jobs` is one for each core unless it is
    given, and `scheduler` the address of a Dask cluster to use instead. `methods` are the .py files
    that the experiment may name. Ctrl-C ends it early, with its result.
    """
    if jobs is not None and (jobs < 1 or scheduler):
        raise InputError("--jobs is a count from 1 up, and is not for a --scheduler's cluster")
    methods = [methods] if isinstance(methods, str | Path) else methods
    plan = read_experiment(file, methods)
    check_targets([Path(out), settings_path(Path(out))], [file, *methods])
    results, trials = Results(Path(out), plan, overwrite), list(plan.trials())
    waiting = {n: trial for n, trial in enumerate(trials) if results.key(trial) not in results.rows}
    resumed = len(trials) - len(waiting)
    progress(resumed, len(trials))
    if scheduler and waiting:
        outcomes = on_cluster(waiting, scheduler)
    else:
        outcomes = on_this_machine(waiting, jobs or _cores())
    with suppress(KeyboardInterrupt), closing(outcomes):
        for done, (number, outcome) in enumerate(outcomes, resumed + 1):
            results.add(trials[number], outcome)
            progress(done, len(trials))
    results.rewrite(map(results.key, trials))
    rows = [_row(trial, results) for trial in trials if results.key(trial) in results.rows]
    status, reason, failed = "ok", "", [row for row in rows if row["status"] == FAILED]
    if len(rows) < len(trials):
        status, reason = "interrupted", f"{len(rows)} of {len(trials)} runs are done: run it again"
    elif failed:
        status = FAILED
        reason = (
            f"{len(failed)} of {len(rows)} runs ended in an error, first: {failed[0]['reason']}"
        )
    return ExperimentResult(
        status=status, reason=reason, command=plan.command, varied=list(plan.vary),
        planned=len(trials), resumed=resumed, rows=rows, plot=dict(plan.plot),
    )  # fmt: skip


def _cores() -> int:
    from joblib import cpu_count  # which knows of a container's share

    return int(cpu_count())


def _row(trial: Trial, results: Results) -> dict[str, Any]:
    cells = dict(zip(results.columns, results.rows[results.key(trial)], strict=True))
    row: dict[str, Any] = {**trial.varied, "seed": trial.seed, "status": cells["status"]}
    try:
        for name in FIGURES:
            kind = float if name in ("network_s", "error") else int
            row[name] = kind(float(cells[name])) if cells[name] else None
    except ValueError as error:
        raise InputError(f"{results.path} has a figure that is no number: {error}") from None
    return row | {"reason": cells["reason"].removeprefix("'")}
