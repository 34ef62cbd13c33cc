"""Which buses each node owns.

A count of areas is met by bisecting again and again. Drive a current between two buses through
unit resistors and cut at some potential: every bus above it has a rising path to the source and
every bus below a falling path to the sink, so both halves are connected, on any grid.
"""

import heapq
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, triu
from scipy.sparse.linalg import splu

from flock_sim.grid import Floats, Grid, Ints
from gridflock.model.errors import InputError

TRIALS = 32  # pairs of buses tried for each cut
PASSES = 4
MOVES = 50
BALANCE = 30  # an area a fifth off the mean size costs about a tie line, and more in large areas
EFFORT = 30  # small grids are split several times over, into about this many areas in all


def partition(grid: Grid, areas: Mapping[int, int] | int) -> Mapping[int, int]:
    """The area of each bus: as given, or else chosen to make so many areas."""
    return _counted(grid, areas) if isinstance(areas, int) else areas


def _counted(grid: Grid, count: int) -> dict[int, int]:
    size = len(grid.buses)
    if not 1 <= count <= size:
        raise InputError(f"{grid.name} has {size} buses, so it cannot make {count} areas")
    graph = _graph(grid, grid.closed)
    islands = _groups(grid.island)
    supplied = set(grid.island[grid.generator_rows[grid.running]].tolist())
    live = [rows for label, rows in enumerate(islands) if label in supplied]
    islands = live if sum(map(len, live)) >= count else islands
    area = np.full(size, -1)
    if count < len(islands):
        loads = [(0, label) for label in range(count)]
        for rows in sorted(islands, key=len, reverse=True):
            load, area[rows] = loads[0]
            heapq.heapreplace(loads, (load + len(rows), loads[0][1]))
    else:
        first = 0
        for rows, share in zip(islands, _apportion(islands, count), strict=True):
            area[rows] = first + _split(graph[rows][:, rows], share)
            first += share
    _adopt_dark(grid, area)
    labels = {label: number for number, label in enumerate(dict.fromkeys(area.tolist()), 1)}
    return {bus: labels[label] for bus, label in zip(grid.index, area.tolist(), strict=True)}


def _graph(grid: Grid, branches: Any) -> Any:
    """Each entry counts the lines between two buses."""
    size, ends = len(grid.buses), (grid.from_rows[branches], grid.to_rows[branches])
    one_way = csr_array((np.ones(len(ends[0])), ends), shape=(size, size))
    return (one_way + one_way.T).tocsr()


def _groups(labels: Ints) -> list[Ints]:
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def _apportion(islands: list[Ints], count: int) -> list[int]:
    """Each further area goes to the island whose areas are the largest."""
    shares = [1] * len(islands)
    queue = sorted((-float(len(rows)), place) for place, rows in enumerate(islands))
    for _ in range(count - len(islands)):
        place = queue[0][1]
        shares[place] += 1
        heapq.heapreplace(queue, (-len(islands[place]) / shares[place], place))
    return shares


def _adopt_dark(grid: Grid, area: Ints) -> None:
    """A dark island joins an area that could supply it by closing a line."""
    graph, islands = _graph(grid, slice(None)), _groups(grid.island)
    reached = np.flatnonzero(area >= 0).tolist()
    for row in reached:
        for other in graph.indices[graph.indptr[row] : graph.indptr[row + 1]]:
            if area[other] < 0:
                area[islands[grid.island[other]]] = area[row]
                reached.extend(islands[grid.island[other]].tolist())
    area[area < 0] = 0


def _split(graph: Any, count: int) -> Ints:
    size = graph.shape[0]
    if count in (1, size):
        return np.arange(size) % count
    random = np.random.default_rng(0)
    starts = max(1, min(EFFORT // count, 3000 // size))
    return min(
        (_rebalanced(graph, _bisected(graph, count, random), random) for _ in range(starts)),
        key=lambda area: _cost(graph, area, size / count),
    )


def _bisected(graph: Any, count: int, random: np.random.Generator) -> Ints:
    size = graph.shape[0]
    area, pending = np.zeros(size, dtype=np.int64), [(np.arange(size), 0, count)]
    while pending:
        rows, first, parts = pending.pop()
        area[rows] = first
        if parts > 1:
            side, share = _cut(graph[rows][:, rows], parts, size / count, random)
            pending += [(rows[side == 0], first, share)]
            pending += [(rows[side == 1], first + share, parts - share)]
    return area


def _rebalanced(graph: Any, area: Ints, random: np.random.Generator) -> Ints:
    """Join the two smallest neighbours and halve the largest area, while that helps."""
    count, lines = int(area.max()) + 1, triu(graph).tocoo()
    area, mean = _improved(graph, area, set(range(count)), random), len(area) / count
    for _ in range(min(count, MOVES)):
        sizes, one, other = np.bincount(area), area[lines.row], area[lines.col]
        largest = int(sizes.argmax())
        usable = np.flatnonzero((one != other) & (one != largest) & (other != largest))
        if not len(usable):
            break
        tie = usable[np.argmin((sizes[one] + sizes[other])[usable])]
        trial, rows = np.where(area == other[tie], one[tie], area), np.flatnonzero(area == largest)
        trial[rows[_cut(graph[rows][:, rows], 2, mean, random)[0] == 1]] = other[tie]
        trial = _improved(graph, trial, {largest, int(one[tie]), int(other[tie])}, random)
        if _cost(graph, trial, mean) >= _cost(graph, area, mean):
            break
        area = trial
    return area


def _improved(graph: Any, area: Ints, changed: set[int], random: np.random.Generator) -> Ints:
    """Merge each two neighbouring areas and cut them anew, while that helps."""
    members, lines = _groups(area), triu(graph).tocoo()
    mean = len(area) / len(members)
    for _ in range(PASSES):
        ends = np.sort([area[lines.row], area[lines.col]], axis=0)
        due, changed = changed, set()
        for one, other in np.unique(ends[:, ends[0] != ends[1]], axis=1).T.tolist():
            if one not in due and other not in due:
                continue
            rows = np.concatenate([members[one], members[other]])
            both, old = graph[rows][:, rows], (area[rows] == other).astype(np.int64)
            if not _ties(both, old):  # an earlier move has parted them
                continue
            new, _ = _cut(both, 2, mean, random)
            if _cost(both, new, mean) < _cost(both, old, mean) - 1e-9:
                members[one], members[other] = rows[new == 0], rows[new == 1]
                area[rows] = np.where(new, other, one)
                changed |= {one, other}
    return area


def _ties(graph: Any, area: Ints) -> float:
    crossing = np.repeat(area, np.diff(graph.indptr)) != area[graph.indices]
    return float(graph.data[crossing].sum() / 2)


def _imbalance(size: Any, mean: float) -> Floats:
    return np.asarray(BALANCE * max(1, mean**0.5 / 4) * (size / mean - 1) ** 2)


def _cost(graph: Any, area: Ints, mean: float) -> float:
    return _ties(graph, area) + float(_imbalance(np.bincount(area), mean).sum())


def _cut(graph: Any, parts: int, mean: float, random: np.random.Generator) -> tuple[Ints, int]:
    """The side, 0 or 1, of each bus, and how many of the `parts` side 0 is to make."""
    size = graph.shape[0]
    potential = _potentials(graph, random)
    order = np.argsort(potential, axis=0, kind="stable")
    rank, trial = np.argsort(order, axis=0), np.arange(TRIALS)
    starts = np.repeat(np.arange(size), np.diff(graph.indptr))
    opens = np.sign(rank[graph.indices] - rank[starts]) * graph.data[:, None]
    places = (rank[starts] * TRIALS + trial).ravel()
    ties = np.bincount(places, opens.ravel(), size * TRIALS).reshape(size, -1).cumsum(axis=0)[:-1]

    below = np.arange(1, size)
    fewest, most = np.maximum(1, parts - (size - below)), np.minimum(parts - 1, below)
    share = np.clip(np.rint(below * parts / size), fewest, most)
    uneven = share * _imbalance(below / share, mean)
    uneven += (parts - share) * _imbalance((size - below) / (parts - share), mean)
    # Peeling one area off at a time cuts the fewest lines now, and leaves a ragged rest.
    cost = ties * (parts / 2 / np.minimum(share, parts - share))[:, None] + uneven[:, None]
    # Buses that carry no current share a potential, and must stay together.
    rise = np.diff(potential[order, trial], axis=0)
    cost[rise < 1e-7 * np.ptp(potential, axis=0)] = np.inf
    last, best = np.unravel_index(np.argmin(cost), cost.shape)
    return (rank[:, best] > last).astype(np.int64), int(share[last])


def _potentials(graph: Any, random: np.random.Generator) -> Floats:
    size, trial = graph.shape[0], np.arange(TRIALS)
    grounded = graph.sum(axis=0) + (np.arange(size) == 0)
    solve = splu((diags_array(grounded) - graph).tocsc(), "MMD_AT_PLUS_A").solve

    def drive(source: Ints, sink: Ints) -> Floats:
        current = np.zeros((size, TRIALS))
        current[source, trial], current[sink, trial] = 1, -1
        return np.asarray(solve(current))

    source = random.integers(size, size=TRIALS)
    return drive(source, (source + random.integers(1, size, size=TRIALS)) % size)
