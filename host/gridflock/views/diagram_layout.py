"""Positions for a one-line diagram: a comb for a radial feeder, least stress for a mesh."""

from typing import Any

import numpy as np
from scipy.sparse import coo_array, diags_array, triu
from scipy.sparse.csgraph import breadth_first_order, connected_components, dijkstra
from scipy.spatial import KDTree

from flock_sim.grid import SLACK, Floats, Grid, Ints

ASPECT = 1.6  # a mesh is stretched to this width over height, which suits a screen and a page
_COMB_UP_TO = 150  # rows or columns; a larger comb is mostly empty space
_ALL_PAIRS_UP_TO = 300  # buses; above it, distances are kept only to near buses and to pivots
_PIVOTS = 40
_TRIAL_BUSES = 750  # further drawings are tried, for the fewest crossings, up to this many in all
_BOWS = 0, 0.1, -0.1, 0.18, -0.18, 0.26, -0.26, 0.34, -0.34  # as shares of a tie's length
_CLEARANCE = 0.55  # between a bus and a line that passes it


def bus_positions(grid: Grid) -> Floats:
    """An (x, y) for each bus, the same every time. Close buses are about 1 apart; y points up."""
    size = len(grid.buses)
    sources = np.argsort(grid.buses.type != SLACK, kind="stable")
    closed = _graph(size, grid.from_rows[grid.closed], grid.to_rows[grid.closed])
    islands = connected_components(closed, directed=False)[0]
    if closed.nnz // 2 == size - islands:
        ties = np.column_stack([grid.from_rows, grid.to_rows])[~grid.closed].tolist()
        comb = _combs(closed, _one_of_each_island(closed, sources), ties)
        if np.ptp(comb, axis=0).max() <= _COMB_UP_TO:
            return np.asarray(comb - comb.min(axis=0))
    points = _mesh(_graph(size, grid.from_rows, grid.to_rows), sources)
    return np.asarray(points - points.min(axis=0))


def branch_bends(grid: Grid, points: Floats) -> Floats:
    """For each branch, the control point of a quadratic Bézier curve between its buses.

    Most are straight. Parallel circuits part, and an open tie bows round the buses in its way.
    """
    places = points @ np.array([1, 1j])
    first, second = places[grid.from_rows], places[grid.to_rows]
    bends, tree = (first + second) / 2, KDTree(points)
    share = np.linspace(0, 1, 60)[:, None]
    for row, ends in enumerate(zip(grid.branches.from_bus, grid.branches.to_bus, strict=True)):
        span, circuits = second[row] - first[row], grid.branches_between(*ends)
        if len(circuits) > 1:
            across = 1j * span / (abs(span) or 1) * np.sign(ends[1] - ends[0])
            bends[row] += 0.4 * across * (circuits.index(row) - (len(circuits) - 1) / 2)
        elif not grid.closed[row]:
            tried = bends[row] + 1j * span * np.array(_BOWS)
            curves = (1 - share) ** 2 * first[row] + share**2 * second[row]
            curves = curves + 2 * share * (1 - share) * tried
            gaps, nearest = tree.query(np.stack([curves.real, curves.imag], axis=-1), k=3)
            gaps[np.isin(nearest, [grid.from_rows[row], grid.to_rows[row]])] = np.inf
            bends[row] = tried[np.minimum(gaps.min(axis=(0, 2)), 0.45).argmax()]
    return np.column_stack([bends.real, bends.imag])


def _graph(size: int, one: Ints, other: Ints) -> Any:
    ends = np.concatenate([one, other]), np.concatenate([other, one])
    return (coo_array((1.0 * (ends[0] != ends[1]), ends), (size, size)).tocsr() > 0).astype(float)


def _one_of_each_island(graph: Any, preferred: Ints) -> Ints:
    labels = connected_components(graph, directed=False)[1]
    return preferred[np.sort(np.unique(labels[preferred], return_index=True)[1])]


def _combs(forest: Any, roots: Ints, ties: list[list[int]]) -> Floats:
    """Each feeder runs from left to right, below the one before."""
    points, floor = np.zeros((forest.shape[0], 2)), 0.0
    for root in roots.tolist():
        order, parents = breadth_first_order(forest, root, directed=False)
        children: dict[int, list[int]] = {bus: [] for bus in order.tolist()}
        reach = dict.fromkeys(children, 0)
        for bus in order[:0:-1].tolist():
            parent = int(parents[bus])
            children[parent].append(bus)
            reach[parent] = max(reach[parent], reach[bus] + 1)
        for below in children.values():
            below.reverse()
            below.sort(key=reach.__getitem__, reverse=True)
        cells = _comb(root, children, (1, -1), ties)
        rows = list(cells)
        points[rows] = list(cells.values())
        points[rows, 1] += floor - points[rows, 1].max()
        floor = points[rows, 1].min() - 1
    return points


def _comb(
    head: int, children: dict[int, list[int]], sides: tuple[int, ...], ties: list[list[int]]
) -> dict[int, tuple[int, int]]:
    """The longest path is a row. Laterals stack beside it from its far end, so that none cross."""
    trunk = [head]
    while children[trunk[-1]]:
        trunk.append(children[trunk[-1]][0])
    cells = {bus: (column, 0) for column, bus in enumerate(trunk)}
    skylines: dict[int, dict[int, int]] = {side: {} for side in sides}
    for column, bus in reversed(list(enumerate(trunk))):
        laterals = children[bus][1:]
        # Laterals that share a side fan out, or the outer one's line would run through the inner.
        start = column + (len(laterals) > len(sides))
        free = list(sides)
        for lateral in laterals:
            shape = _comb(lateral, children, (1,), [])
            # One column more, so that two laterals in a row do not read as one.
            span = range(start, start + max(x for x, _ in shape.values()) + 2)
            heights = {side: max(skylines[side].get(x, 0) for x in span) for side in free}
            # Two laterals with a tie between them go on one side, or it would cross the trunk.
            partners = [b if a in shape else a for a, b in ties if (a in shape) != (b in shape)]
            lean = sum(cells[partner][1] for partner in partners if partner in cells)
            side = -min((-side * lean, heights[side], -side) for side in free)[2]
            for member, (x, y) in shape.items():
                row = heights[side] + 1 + y
                cells[member] = start + x, side * row
                skylines[side][start + x] = max(skylines[side].get(start + x, 0), row)
            if start == column:
                free.remove(side)
    return cells


def _mesh(graph: Any, sources: Ints) -> Floats:
    size = graph.shape[0]
    roots = _one_of_each_island(graph, sources)
    joined = graph + _graph(size, roots[1:], roots[np.arange(len(roots) - 1) // 3])
    # Lines between busy buses are made longer, to leave room for all that meets there.
    room = diags_array(joined.sum(axis=1) ** 0.2)
    lengths = (room @ joined @ room).tocsr()
    pivots, distances = _pivots(lengths, int(sources[0]))
    start, pairs = _classical_scaling(distances), _pairs(lengths, pivots, distances)
    lines = np.array(triu(graph).nonzero()).T
    # Noise parts twins, such as two leaves of one bus. More of it shakes out other drawings.
    noises = [0.1, *[0.2 * distances.max()] * min(_TRIAL_BUSES // size, 12)]
    random = np.random.default_rng(0)
    drawings = [_least_stress(random.normal(start, noise), *pairs) for noise in noises]
    if len(drawings) > 1:
        drawings.sort(key=lambda points: _crossings(points, lines))
    return _spread(_upright(drawings[0], int(sources[0])), lines)


def _crossings(drawing: Floats, lines: Ints) -> int:
    first, second = (drawing @ np.array([1, 1j]))[lines.T]
    sides = [((end[:, None] - first) / (second - first)).imag for end in (first, second)]
    straddles = sides[0] * sides[1] < -1e-12
    return int((straddles & straddles.T).sum()) // 2


def _pivots(lengths: Any, first: int) -> tuple[Ints, Floats]:
    """Buses that lie far apart, and every bus's distance from each."""
    size = lengths.shape[0]
    if size <= _ALL_PAIRS_UP_TO:
        return np.arange(size), dijkstra(lengths)
    pivots, rows = [first], [dijkstra(lengths, indices=first)]
    while len(pivots) < _PIVOTS:
        pivots.append(int(np.min(rows, axis=0).argmax()))
        rows.append(dijkstra(lengths, indices=pivots[-1]))
    return np.array(pivots), np.array(rows)


def _classical_scaling(distances: Floats) -> Floats:
    squares = distances.T**2
    squares = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    vectors, values, _ = np.linalg.svd(squares, full_matrices=False)
    points = vectors[:, :2] * np.sqrt(values[:2]) * np.sign(vectors[0, :2] + 1e-9)
    return np.asarray(points * distances.max() / np.ptp(points[:, 0]))


def _pairs(lengths: Any, pivots: Ints, distances: Floats) -> tuple[Ints, Ints, Floats, Floats]:
    """Which bus is held at what distance from which, and how firmly."""
    size = lengths.shape[0]
    rows, moved = np.nonzero(distances)
    anchor, apart = pivots[rows], distances[rows, moved]
    if len(pivots) == size:
        return moved, anchor, apart, apart**-2.0
    # A pivot speaks for its share of the buses, but only to those that are far from it.
    weight = np.minimum(size / len(pivots), apart) / apart**2
    near = (lengths @ lengths).tocoo()
    lines, beyond = lengths.tocoo(), near.row != near.col
    close = np.concatenate([lines.data, np.full(beyond.sum(), 2 * lines.data.mean())])
    return (
        np.concatenate([moved, lines.row, near.row[beyond]]),
        np.concatenate([anchor, lines.col, near.col[beyond]]),
        np.concatenate([apart, close]),
        np.concatenate([weight, close**-2.0]),
    )


def _least_stress(
    start: Floats, moved: Ints, anchor: Ints, apart: Floats, weight: Floats
) -> Floats:
    """Stress majorisation: each bus goes to the weighted mean of where the others want it."""
    points, size = start @ np.array([1, 1j]), len(start)
    total = np.bincount(moved, weight, size)
    for _ in range(150 if size <= _ALL_PAIRS_UP_TO else 60):
        offset = points[moved] - points[anchor]
        pull = weight * offset * (apart / (np.abs(offset) + 1e-9) - 1)
        points = points + 0.9 * _sum_at(moved, pull, size) / total
    return np.column_stack([points.real, points.imag])


def _upright(points: Floats, source: int) -> Floats:
    """Long side across, the source at the top left, and an area that grows with the buses."""
    points = points - points.mean(axis=0)
    points = points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]
    points *= np.where(points[source] > 0, 1, -1) * np.array([-1, 1])
    height = np.sqrt(2.4 * len(points) / ASPECT)
    return np.asarray(points / np.ptp(points, axis=0) * [ASPECT * height, height])


def _spread(start: Floats, lines: Ints) -> Floats:
    """Push buses off each other and, in a diagram small enough to be read whole, off the lines."""
    points, size = start @ np.array([1, 1j]), len(start)
    for _ in range(120 if size <= _ALL_PAIRS_UP_TO else 30):
        tree = KDTree(np.column_stack([points.real, points.imag]))
        one, other = tree.query_pairs(1.1, output_type="ndarray").T
        push = _repulsion(points[one] - points[other], 1.1)
        step = _sum_at(one, push, size) - _sum_at(other, push, size)
        if size <= _ALL_PAIRS_UP_TO:
            step += _off_the_lines(points, lines)
        points = points + 0.4 * step / np.maximum(np.abs(step), 1)
    return np.column_stack([points.real, points.imag])


def _off_the_lines(points: Any, lines: Ints) -> Any:
    first, span = points[lines[:, 0]], points[lines[:, 1]] - points[lines[:, 0]]
    along = (points[:, None] - first) / span
    beside = (along.real > 0.02) & (along.real < 0.98)
    bus, line = np.nonzero(beside & (np.abs(along.imag * span) < _CLEARANCE))
    push = _repulsion(1j * along.imag[bus, line] * span[line], _CLEARANCE)
    on_ends = _sum_at(lines[line].ravel(), np.repeat(push, 2), len(points))
    return _sum_at(bus, push, len(points)) - on_ends / 2


def _repulsion(offset: Any, wanted: float) -> Any:
    return offset * (wanted / (np.abs(offset) + 1e-9) - 1)


def _sum_at(rows: Ints, values: Any, size: int) -> Any:
    return np.bincount(rows, values.real, size) + 1j * np.bincount(rows, values.imag, size)
