"""The closed loop: nodes estimate the plant's state and steer it to its least losses or cost."""

import itertools
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Literal

from gridflock.boards.bridge import bridged
from gridflock.cluster.cluster import Cluster, open_runtime
from gridflock.cluster.layout import Layout
from gridflock.files.loading import load_scenario
from gridflock.files.notices import warn_of_angles
from gridflock.loop.closed_loop import ClosedLoop
from gridflock.loop.connection import open_plant
from gridflock.loop.events import EventQueue
from gridflock.loop.handover import check_can_leave, plant_name, sole_use, standing_down
from gridflock.loop.observer import Observer, RunInfo
from gridflock.loop.onlooker import Onlooker, ReportedPlant
from gridflock.loop.result import ResultBuilder, RunResult
from gridflock.loop.snapshot import Snapshot
from gridflock.model.deployment import Deployment
from gridflock.model.loaded import LoadedScenario
from gridflock.model.parameters import Parameter
from gridflock.model.scenario import Scenario
from gridflock.model.settings import Settings
from gridflock.model.text import listed
from gridflock.plants.port import PlantPort
from gridflock.plants.public import Plant
from gridflock.plants.simulator import Simulator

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
    secondary: str | None = None,
    control: Literal["p", "pq"] | None = None,
    objective: Literal["losses", "cost"] | None = None,
    line_limit: Literal["current", "power"] | None = None,
    params: Mapping[str, Parameter] | None = None,
    plant: Plant | None = None,
    arm: bool | None = None,
    leave_running: bool = False,
    deployment: Deployment | None = None,
    observers: Sequence[Observer] = (),
    interactive: bool = False,
    on_wait: Callable[[str], None] = lambda text: None,
) -> RunResult:
    """Run a scenario, or a case. The arguments that are given replace the scenario's own.

    An `interactive` run keeps to the wall's clock on every runtime and, with no duration, goes on
    until Ctrl-C. Ctrl-C ends any run early, with its result. `on_wait` hears of late nodes.

    `plant` takes the place of the simulator, or of the scenario's own plant. Nothing is written to
    a point list's devices unless `arm` is True, nor to `plant` if it is False. Nodes that talk to
    the devices themselves are stood down at the end, unless `leave_running`.
    """
    loaded = load_scenario(
        scenario, duration_s=duration_s, scan_s=scan_s, seed=seed, areas=areas,
        estimator=estimator, optimizer=optimizer, secondary=secondary, control=control,
        params=params, objective=objective, line_limit=line_limit,
        plant="scenario" if plant is None else "python",
    )  # fmt: skip
    with sole_use(loaded, deployment), open_plant(loaded, plant, arm, leave_running) as port:
        return run_loaded(loaded, port, deployment, observers, interactive, on_wait, leave_running)


def run_loaded(
    loaded: LoadedScenario,
    plant: PlantPort | None = None,
    deployment: Deployment | None = None,
    observers: Sequence[Observer] = (),
    interactive: bool = False,
    on_wait: Callable[[str], None] = lambda text: None,
    leave_running: bool = False,
) -> RunResult:
    """Close the loop around a plant, which is our simulator unless another is given."""
    plan, grid = loaded.scenario, loaded.grid
    plant = plant or Simulator(
        grid, loaded.meters, plan.meters.noise, plan.seed, loaded.loads, resources=loaded.resources
    )
    watched = plant if isinstance(plant, ReportedPlant) else None
    layout = (
        watched.layout if watched else Layout(grid, loaded.areas, plant.meters, loaded.resources)
    )
    events = EventQueue(loaded, layout, plant)
    chosen = plan.control.model_dump(exclude={"line_limit"})  # which the grid has
    settings = Settings(**chosen, study=False, remove_bad_data=True, seed=plan.seed)
    deployment = deployment or Deployment()
    deployment = replace(deployment, runtime=deployment.runtime or "cpython")
    if leave_running:
        check_can_leave(deployment)
    scans = _count_scans(plan, interactive)
    results = ResultBuilder(scans, plan.scan_s)
    with ExitStack() as stack:
        name = plant_name(plan) if watched else ""
        runtime = open_runtime(deployment, plan.seed, loaded.method_files, bool(plan.boards), name)
        stack.callback(runtime.close)
        stack.enter_context(bridged(runtime, deployment.serial))
        cluster = Cluster(
            layout, settings, runtime, plan.scan_s, plan.network, plant.armed, plan.plant.settle_s
        )
        loop = (
            Onlooker(plan, watched, cluster, events)
            if watched
            else ClosedLoop(plan, plant, cluster, events)
        )
        for warning in loaded.profile_warnings:
            loop.note("alarm", warning)
        info = RunInfo(
            plan, grid, layout.owner, str(deployment.runtime), runtime.testbed.name, scans,
            events.submit, lambda text: loop.note("alarm", text), runtime.publish,
        )  # fmt: skip
        for observer in observers:
            observer.start(info)
            stack.callback(observer.close)
        if watched:
            stack.enter_context(standing_down(cluster, leave_running))
        cluster.start(deployment.remote, on_wait)
        cluster.take_reports()  # of scans for which some nodes had yet to come up
        if found := cluster.found_running():
            loop.note("info", f"found the run going on, with node {listed(found)}")
        with suppress(KeyboardInterrupt):
            for snapshot in _scans(loop, cluster, scans, interactive or plant.real_time):
                results.add(snapshot.record)
                for observer in observers:
                    observer.scan(snapshot)
        if not results.scans:
            raise KeyboardInterrupt
        last = loop.last_look(snapshot)
        warn_of_angles(last.grid, last.flow)
        result = results.finish(
            last.record,
            last.reason,
            estimated=loop.supervisor.has_estimated,
            is_blind=loop.reported.is_blind(),
        )
        return replace(result, grid=grid)


def _count_scans(plan: Scenario, interactive: bool) -> int | None:
    if plan.duration_s is not None:
        return max(math.ceil(plan.duration_s / plan.scan_s - 1e-9), 1)
    last_s = max((event.at_s for event in plan.event), default=0)
    return None if interactive else math.ceil(last_s / plan.scan_s) + _SETTLING_SCANS


def _scans(
    loop: ClosedLoop, cluster: Cluster, count: int | None, paced: bool
) -> Iterator[Snapshot]:
    runtime = cluster.runtime
    due_ms = runtime.now_ms()
    for index in itertools.count() if count is None else range(count):
        # After a stall, such as a laptop's sleep, go on from now and do not rush to catch up.
        due_ms = max(due_ms + cluster.scan_ms, runtime.now_ms() + cluster.scan_ms // 2)
        wall_s = time.monotonic() + cluster.scan_ms / 1000
        yield loop.scan(index, due_ms)
        loop.idle(due_ms)
        if paced and runtime.simulated:
            time.sleep(max(wall_s - time.monotonic(), 0))
