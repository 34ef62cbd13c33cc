"""The closed loop: nodes estimate the plant's state and steer it to its least losses."""

import itertools
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Literal

from pydantic import ValidationError

from flock_sim.grid import Grid
from flock_sim.meters import MeterBank, standard_meters, with_pseudo_injections
from flock_sim.plant import Plant
from flock_sim.readings import Reading
from gridflock.deployment import Deployment
from gridflock.errors import InputError
from gridflock.loop.closed_loop import ClosedLoop
from gridflock.loop.events import check_against
from gridflock.loop.loads import Loads
from gridflock.loop.snapshot import Observer, Opening, Snapshot
from gridflock.loop.summary import RunResult, Summary
from gridflock.partition import partition
from gridflock.readers.cases import read_case
from gridflock.readers.measurements import read_measurements
from gridflock.readers.scenarios import read_scenario
from gridflock.scenario import Scenario
from gridflock.testbed.flock import Flock, open_runtime
from gridflock.testbed.layout import Layout
from gridflock.testbed.methods import check_builtin, find_method
from gridflock.testbed.settings import Settings

_SETTLING_SCANS = 12  # how long a scenario with no duration goes on after its last event


def run(
    scenario: str | Path | Scenario,
    *,
    duration_s: float | None = None,
    scan_s: float | None = None,
    seed: int | None = None,
    areas: str | int | Path | None = None,
    estimator: str | None = None,
    optimizer: str | None = None,
    control: Literal["p", "pq"] | None = None,
    deployment: Deployment | None = None,
    observers: Sequence[Observer] = (),
    interactive: bool = False,
    on_wait: Callable[[str], None] = lambda text: None,
) -> RunResult:
    """Run a scenario, or a case. The arguments that are given replace the scenario's own.

    An `interactive` run keeps to the wall's clock on every runtime and, with no duration, goes on
    until Ctrl-C. Ctrl-C ends any run early, with its result. `on_wait` hears of late nodes.
    """
    plan = _override(read_scenario(scenario), duration_s=duration_s, scan_s=scan_s, seed=seed)
    check_builtin("estimation", plan.control.estimator)
    check_builtin("dispatch", plan.control.optimizer, ("none",))
    estimator, extra = find_method("estimation", estimator or plan.control.estimator)
    optimizer, more = find_method("dispatch", optimizer or plan.control.optimizer, ("none",))
    settings = Settings(
        estimator=estimator, optimizer=optimizer, control=control or plan.control.control,
        ramp=plan.control.ramp, alpha=plan.control.alpha, remove_bad_data=True, seed=plan.seed,
    )  # fmt: skip
    chosen = {"estimator": estimator, "optimizer": optimizer, "control": settings.control}
    plan = _override(plan, control=plan.control.model_dump() | chosen, areas=areas and str(areas))
    grid = read_case(plan.case)
    bank = MeterBank(grid, _meters(plan, grid), plan.meters.noise, plan.seed)
    layout = Layout(grid, partition(grid, plan.areas if areas is None else areas), bank.meters)
    check_against(layout, plan.event)
    for name, bus in plan.boards.items():
        if bus not in grid.index:
            raise InputError(f"[boards] gives {name!r} bus {bus}, which {grid.name} does not have")
    loads, plant = Loads(plan), Plant(grid)
    deployment = deployment or Deployment()
    deployment = replace(deployment, runtime=deployment.runtime or "cpython")
    scans = _count_scans(plan, interactive)
    summary = Summary(scans)
    with ExitStack() as stack:
        runtime = open_runtime(deployment, plan.seed, extra | more, bool(plan.boards))
        stack.callback(runtime.close)
        flock = Flock(layout, settings, runtime, plan.scan_s, plan.network)
        loop = ClosedLoop(plan, plant, bank, loads, flock)
        opening = Opening(
            plan, grid, layout.owner, str(deployment.runtime), runtime.identity.name, scans,
            loop.submit, lambda text: loop.note("alarm", text), runtime.publish,
        )  # fmt: skip
        for observer in observers:
            observer.start(opening)
            stack.callback(observer.close)
        flock.start(deployment.remote, on_wait)
        with suppress(KeyboardInterrupt):
            for snapshot in _scans(loop, flock, scans, interactive):
                summary.add(snapshot)
                for observer in observers:
                    observer.scan(snapshot)
        if not summary.scans:
            raise KeyboardInterrupt
        return summary.result(loop, plant)


def _override(plan: Scenario, **given: object) -> Scenario:
    changes = {key: value for key, value in given.items() if value is not None}
    try:
        return Scenario.model_validate(plan.model_dump() | changes)
    except ValidationError as error:
        problems = (f"{problem['loc'][0]}: {problem['msg']}" for problem in error.errors())
        raise InputError("; ".join(problems)) from None


def _meters(plan: Scenario, grid: Grid) -> list[Reading]:
    if plan.meters.file is None:
        return standard_meters(grid)
    return with_pseudo_injections(grid, read_measurements(plan.meters.file, grid))


def _count_scans(plan: Scenario, interactive: bool) -> int | None:
    if plan.duration_s is not None:
        return max(math.ceil(plan.duration_s / plan.scan_s - 1e-9), 1)
    last_s = max((event.at_s for event in plan.event), default=0)
    return None if interactive else math.ceil(last_s / plan.scan_s) + _SETTLING_SCANS


def _scans(loop: ClosedLoop, flock: Flock, count: int | None, paced: bool) -> Iterator[Snapshot]:
    runtime = flock.runtime
    due_ms = runtime.now_ms()
    for index in itertools.count() if count is None else range(count):
        # After a stall, such as a laptop's sleep, go on from now and do not rush to catch up.
        due_ms = max(due_ms + flock.scan_ms, runtime.now_ms() + flock.scan_ms // 2)
        wall_s = time.monotonic() + flock.scan_ms / 1000
        yield loop.scan(index, due_ms)
        loop.idle(due_ms)
        if paced and runtime.simulated:
            time.sleep(max(wall_s - time.monotonic(), 0))
