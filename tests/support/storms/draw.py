"""What each seed throws at the nodes: a grid, its meters, a bad network and a burst of faults."""

import random
from dataclasses import dataclass, replace

import numpy as np

from bench.grids import random_grid
from flock_sim.meters import standard_meters, with_pseudo_injections
from gridflock.files.loading import load_scenario
from gridflock.model.loaded import LoadedScenario
from gridflock.model.scenario import Scenario
from tests.support.optima import with_random_limits

SCAN_S = 2
STORM_SCANS, CALM_SCANS, LONG_CALM_SCANS = 10, 10, 80
SYNCHRONISING_SCANS = 15  # more in a calm with droop, in which a breaker may have to close

_GARBAGE = (
    lambda unit: (float("nan"), unit.q, unit.vm),
    lambda unit: (unit.p, float("-inf"), unit.vm),
    lambda unit: (unit.p, unit.q, 1.5),
    lambda unit: (1e31, unit.q, unit.vm),
    lambda unit: (unit.p, unit.q),
    lambda unit: "full power",
)


@dataclass(frozen=True)
class Storm:
    loaded: LoadedScenario
    float32: bool
    sparse: bool  # forecasts stand in for most meters
    false_meter: bool
    garbage: dict  # by scan: what the optimizer makes of a generator's target


def draw(seed, calm_scans=CALM_SCANS, droop=False):
    """With `droop`, the same storm falls on the same grid with no slack."""
    chance = random.Random(seed)
    size, loops = chance.randint(3, 8), chance.choice([0, 0, 1, 2])
    if chance.random() < 0.6:
        grid = with_random_limits(size, seed, loops)
    else:
        grid = random_grid(size, seed, loops, generators=chance.randint(1, 3))
    grid = _able_to_idle(grid) if droop else grid
    areas = chance.choice(["bus", "bus", "bus", "2", "3"])
    sparse = chance.random() < 0.25
    events = [
        {"at_s": scan * SCAN_S, "do": "scale-load", "factor": chance.uniform(0.6, 1.2)}
        for scan in range(STORM_SCANS - 1)
    ]
    last_factor = chance.choice([1, 1, chance.uniform(0.6, 1.4)])  # at 1, a dispatch is feasible
    events.append({"at_s": (STORM_SCANS - 1) * SCAN_S, "do": "scale-load", "factor": last_factor})
    for _ in range(chance.randint(2, 6)):
        events += _fault(chance, grid, areas == "bus", sparse)
    events.append({"at_s": STORM_SCANS * SCAN_S, "do": "set-loss", "loss": 0})
    scenario = Scenario(
        case=grid.name,
        areas=areas,
        seed=seed,
        scan_s=SCAN_S,
        duration_s=(STORM_SCANS + calm_scans + SYNCHRONISING_SCANS * droop) * SCAN_S,
        meters={"noise": chance.choice([0, 0, 0.002, 0.002, 0.01])},
        control={"control": chance.choice(["p", "pq"])},
        network={
            "loss": chance.choice([0, 0, 0.1, 0.3]),
            "duplicate": chance.choice([0, 0.1]),
            "delay_ms": chance.choice([0, 0, 2, 6]),
            "jitter_ms": chance.choice([0, 0, 5]),
        },
        event=events,
        droop=_droop(seed, grid) if droop else None,
    )
    loaded = load_scenario(scenario, grid)
    if areas != "bus":  # an area's buses need not be joined to each other
        cuts = [row * int(areas) // size for row in range(size)]
        loaded = replace(loaded, areas=dict(zip(grid.index, cuts, strict=True)))
    if sparse:
        loaded = replace(loaded, meters=_sparse_meters(chance, grid))
    spoiled = chance.sample(range(1, STORM_SCANS + 1), 4) if chance.random() < 0.25 else ()
    return Storm(
        loaded,
        float32=chance.random() < 0.15,
        sparse=sparse,
        false_meter=any(event["do"] == "bad-meter" for event in events),
        garbage={scan: chance.choice(_GARBAGE) for scan in spoiled},
    )


def _able_to_idle(grid):
    """A source that must give or take power whatever the load could form no island of its own."""
    units, forms = grid.generators, grid.buses.type[grid.generator_rows] > 1

    def reaching(values, bound):
        return np.where(forms & ((values - bound) * bound < 0), bound, values)

    return grid.with_generators(
        p_max_mw=reaching(units.p_max_mw, 0.05),
        q_min_mvar=reaching(units.q_min_mvar, -0.05),
        q_max_mvar=reaching(units.q_max_mvar, 0.05),
    )


def _droop(seed, grid):
    chance, slack = random.Random(f"droop {seed}"), int(grid.buses.number[grid.buses.type == 3][0])
    return {
        "p_percent": chance.choice([1, 2, 2, 5]),
        "q_percent": chance.choice([0, 0, 2, 5]),
        "utility": chance.choice([None, None, slack]),
    }


def _fault(chance, grid, has_links, sparse):
    """It begins and ends within the storm, but for a line that may stay open."""
    buses = grid.buses.number.tolist()
    row = chance.randrange(len(grid.branches))
    line = {"bus": int(grid.branches.from_bus[row]), "to": int(grid.branches.to_bus[row])}
    together = {line["bus"], line["to"], *chance.sample(buses, chance.randrange(3))}
    meter = {"kind": chance.choice("pq"), **line, "factor": chance.choice([0, 1.5, -1])}
    faults = [
        ("kill-node", "start-node", [{"bus": chance.choice(buses)}]),
        ("kill-node", "start-node", [{"bus": bus} for bus in sorted(together)]),
        ("open-line", "close-line", [line]),
        ("trip-generator", "connect-generator", [{"bus": int(chance.choice(grid.generators.bus))}]),
        ("restart-broker", "restart-broker", [{}]),
        *[("cut-link", "restore-link", [line])] * has_links,
        *[("bad-meter", "bad-meter", [meter])] * (not sparse),
        *[("drop-meter", "restore-meter", [{"bus": chance.choice(buses)}])] * (not sparse),
    ]
    begin, end, places = chance.choice(faults)
    first, last = sorted(chance.randrange(STORM_SCANS) for _ in range(2))
    events = [{"at_s": first * SCAN_S, "do": begin, **keys} for keys in places]
    if end != "close-line" or chance.random() < 0.7:
        mended = {"factor": 1} if end == "bad-meter" else {}
        events += [{"at_s": last * SCAN_S, "do": end, **keys, **mended} for keys in places]
    return events


def _sparse_meters(chance, grid):
    """Each generator's bus has all of its meters, and a few other readings are kept."""
    metered = set(grid.generators.bus.tolist())
    kept = [m for m in standard_meters(grid) if m.bus in metered or chance.random() < 0.15]
    return with_pseudo_injections(grid, kept)
