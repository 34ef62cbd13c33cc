"""What a set of meters can see (Pokhrel et al. 2019, steps 1 to 5)."""

from dataclasses import dataclass, field

import numpy as np

from flock_sim.grid import Flags, Grid, Ints
from flock_sim.network import Network, build_network
from flock_sim.readings import Reading
from gridflock.files.cases import CaseSource
from gridflock.planning.inputs import Measurements, MeterPlace, read_inputs
from gridflock.solvers.decoupled import halves
from gridflock.solvers.exact import ExactGain


@dataclass(frozen=True)
class Observability:
    """`status` is "ok" on an unobservable grid too: that is an answer.

    `zero_pivots` are those of the angles' and the magnitudes' gain matrices, not counting the
    angle references: the fewest readings that would make the grid observable.
    """

    status: str
    reason: str
    observable: bool
    zero_pivots: int
    islands: list[list[int]]
    unobservable_branches: list[tuple[int, int]]
    unobservable_buses: list[int]
    dark_buses: list[int]  # joined to no generator, so there is nothing to estimate
    critical: list[MeterPlace]  # losing one loses rank, and no test can find its error
    grid: Grid = field(repr=False)
    readings: list[Reading] = field(repr=False)


def observe(case: CaseSource, measurements: Measurements) -> Observability:
    """Find the observable islands, the unobservable branches and the critical readings.

    >>> observe("feeder33", "meters.csv").islands
    """
    grid, readings = read_inputs(case, measurements)
    network = build_network(grid)
    seen = [reading for reading in readings if network.live[grid.index[reading.bus]]]
    buses, branches = np.zeros(len(grid.buses), bool), np.zeros(len(grid.branches), bool)
    zero_pivots, critical = 0, []
    for half in halves(grid, network):
        rows = {slot: row for slot, reading in enumerate(seen) if (row := half.row(reading))}
        slots, gain = list(rows), ExactGain(list(rows.values()), half.nodes)
        null = gain.null_vectors(2)
        buses |= half.unknown_buses(null)
        branches |= half.unknown_branches(null)
        zero_pivots += gain.zero_pivots - (half.nodes - half.unknowns(seen))
        critical += [slots[row] for row in gain.critical_rows()]
    ends = zip(grid.branches.from_bus[branches], grid.branches.to_bus[branches], strict=True)
    return Observability(
        status="ok",
        reason="",
        observable=not zero_pivots,
        zero_pivots=zero_pivots,
        islands=_islands(grid, network, branches),
        unobservable_branches=[(int(start), int(end)) for start, end in ends],
        unobservable_buses=sorted(grid.buses.number[buses].tolist()),
        dark_buses=sorted(grid.buses.number[~network.live].tolist()),
        critical=[MeterPlace.of(seen[slot]) for slot in sorted(critical)],
        grid=grid,
        readings=readings,
    )


def island_labels(grid: Grid, unobservable: Flags) -> Ints:
    """A label shared by the buses that stay joined once the unobservable branches are gone."""
    return grid.with_branches(in_service=grid.branches.in_service & ~unobservable).island


def _islands(grid: Grid, network: Network, unobservable: Flags) -> list[list[int]]:
    labels = island_labels(grid, unobservable)
    live = zip(grid.buses.number[network.live].tolist(), labels[network.live].tolist(), strict=True)
    islands: dict[int, list[int]] = {}
    for bus, label in sorted(live):
        islands.setdefault(label, []).append(bus)
    return list(islands.values())
