"""A seeded fault simulation on the virtual runtime: `python -m tests.support.faults FIRST COUNT`.

Each seed draws a grid, its areas, a bad network, and a burst of kills, partitions, switching and
broker restarts while the load jumps at every scan. Every node's ticks wrap during the run.
"""

import random
import sys
from concurrent.futures import ProcessPoolExecutor
from unittest.mock import patch

import numpy as np

from bench.grids import random_grid
from gridflock.files.loading import load_scenario
from gridflock.loop.reported import Reported
from gridflock.loop.run import run_loaded
from gridflock.model.deployment import Deployment
from gridflock.model.scenario import Scenario
from gridflock.solvers.optimizer import optimize_centrally
from tests.support.watching import Watcher

SCAN_S = 2
STORM_SCANS, CALM_SCANS = 11, 9


def draw(seed):
    dice = random.Random(seed)
    size = dice.randint(3, 8)
    grid = random_grid(size, seed, loops=dice.choice([0, 0, 1, 2]), generators=dice.randint(1, 3))
    buses = grid.buses.number.tolist()
    lines = list(zip(grid.branches.from_bus.tolist(), grid.branches.to_bus.tolist(), strict=True))
    areas = dice.choice(["bus", "bus", "bus", "2", "3"])
    events = [
        {"at_s": scan * SCAN_S, "do": "scale-load", "factor": dice.uniform(0.6, 1.2)}
        for scan in range(STORM_SCANS)
    ]
    for _ in range(dice.randint(2, 6)):
        bus, to = dice.choice(lines)
        faults = [
            ("kill-node", "start-node", {"bus": dice.choice(buses)}),
            ("kill-node", "start-node", {"bus": dice.choice(buses)}),
            ("open-line", "close-line", {"bus": bus, "to": to}),
            ("trip-generator", "connect-generator", {"bus": dice.choice(grid.generators.bus)}),
            ("restart-broker", "restart-broker", {}),
            *[("cut-link", "restore-link", {"bus": bus, "to": to})] * 2 * (areas == "bus"),
        ]
        begin, end, keys = dice.choice(faults)
        first, last = sorted(dice.randrange(STORM_SCANS) for _ in range(2))
        keys = {key: int(value) for key, value in keys.items()}
        events.append({"at_s": first * SCAN_S, "do": begin, **keys})
        if end != "close-line" or dice.random() < 0.7:
            events.append({"at_s": last * SCAN_S, "do": end, **keys})
    events.append({"at_s": STORM_SCANS * SCAN_S, "do": "set-loss", "loss": 0})
    network = {
        "loss": dice.choice([0, 0, 0.1, 0.3]),
        "duplicate": dice.choice([0, 0.1]),
        "jitter_ms": dice.choice([0, 0, 10]),
    }
    scenario = Scenario(
        case=grid.name, areas=areas, seed=seed, scan_s=SCAN_S, network=network, event=events,
        duration_s=(STORM_SCANS + CALM_SCANS) * SCAN_S, meters={"noise": 0},
    )  # fmt: skip
    return grid, scenario


def simulate(seed):
    """Raise AssertionError if a promise is broken."""
    grid, scenario = draw(seed)
    watcher, reports, take = Watcher(), [], Reported.take
    with patch.object(Reported, "take", lambda view, got: reports.append(got) or take(view, got)):
        loaded = load_scenario(scenario, grid)
        result = run_loaded(loaded, None, Deployment(runtime="virtual"), [watcher])

    limits = grid.generators
    guessing = {
        report.epoch for report in reports if report.stands_in_for
    }  # on a backup's old loads
    for report in reports:
        for command in report.commands:
            row, p_mw = command.generator, command.p_mw
            low, high = limits.p_min_mw[row] - 1e-4, limits.p_max_mw[row] + 1e-4
            assert low <= p_mw <= high, f"scan {report.scan} sets generator {row} to {p_mw}"
        # The meters are exact and the load jumps, so readings of two scans cannot fit one's truth.
        truth = np.abs(watcher.snapshots[report.scan - 1].flow.voltage)
        for row, deviation in zip(report.buses, report.state[1::2], strict=True):
            if watcher.opening.owner[grid.buses.number[row]] == report.node:
                error = abs(1 + deviation - truth[row])
                tolerance = 1e-3 if report.epoch in guessing else 1e-4
                assert error < tolerance, (
                    f"scan {report.scan}: node {report.node} is {error:.1e} off"
                )
    errors = {node.error for snapshot in watcher.snapshots for node in snapshot.nodes} - {""}
    assert not errors, errors

    last = watcher.snapshots[-1]
    assert all(node.up and node.behind == 0 and not node.stands_in_for for node in last.nodes), (
        last.nodes
    )
    best = optimize_centrally(last.grid, "p")
    if best.status == "ok":
        assert result.losses_mw <= best.losses_mw * 1.002 + 1e-7, (result.losses_mw, best.losses_mw)
    else:
        assert any("holding" in alarm for alarm in last.alarms), last.alarms


def failure(seed):
    try:
        simulate(seed)
    except Exception as error:
        return f"{error!r}\n  replay it with: python -m tests.support.faults {seed} 1"
    return None


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    failed = 0
    with ProcessPoolExecutor() as pool:
        for text in filter(None, pool.map(failure, range(first, first + count), chunksize=5)):
            failed += 1
            print(text, flush=True)
    print(f"{count - failed} passed, {failed} failed")
    sys.exit(failed > 0)
