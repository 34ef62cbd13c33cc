"""The covariance of a sweep's solution, passed down the tree as square roots.

A covariance itself would lose a stiff line's flow to rounding, as the difference of two nearly
equal variances. Here each column has a vector, and the covariance of two is their dot product.
"""

from math import sqrt

from flock_node.linalg.fronts import values_at
from flock_node.linalg.qr import absorb
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from flock_node.hints import Row, Steps
    from flock_node.linalg.fronts import Front
    from flock_node.linalg.qr import Triangle
    from flock_node.linalg.sweep import Sweep

    Roots = list[list[float]]


def deviations(sweep: "Sweep", rows: "Sequence[Row]") -> "Steps[list[float]]":
    """The standard deviation of each row's left-hand side, from the sweep's last factorisation."""
    net, fronts = sweep.net, sweep.fronts
    last = len(fronts.fronts) - 1
    given: dict[int, Roots] = {last: []}
    if net.parent is not None:
        _, floats = yield from net.receive(net.parent)
        given[last] = [list(floats[k * (k + 1) // 2 :][: k + 1]) for k in range(len(sweep.kept))]
    homes = [fronts.home_of(row[0]) for row in rows]
    feeds = [fronts.home_of(front.columns[front.pivots :]) for front in fronts.fronts[:-1]]
    found = [0.0] * len(rows)
    for index in range(last, -1, -1):
        front = fronts.fronts[index]
        roots = _extend(front, given.pop(index))
        for child, border in zip(net.children, sweep.borders):
            if fronts.home_of(border) == index:
                compact = yield from _compress(values_at(roots, border))
                net.send(child, (), [value for root in compact for value in root])
        for lower, feed in enumerate(feeds):
            if feed == index:
                shared = fronts.fronts[lower].columns[fronts.fronts[lower].pivots :]
                given[lower] = yield from _compress(values_at(roots, shared))
        for slot, home in enumerate(homes):
            if home == index:
                columns, weights, _ = rows[slot]
                root = _combine(values_at(roots, columns), weights)
                found[slot] = sqrt(sum(value * value for value in root))
        yield None
    return found


def _combine(roots: "Roots", weights: "Sequence[float]") -> list[float]:
    total = [0.0] * max(map(len, roots + [[]]))
    for root, weight in zip(roots, weights):
        if weight:
            for index, value in enumerate(root):
                total[index] += weight * value
    return total


def _extend(front: "Front", given: "Roots") -> dict[int, list[float]]:
    """Back-substitute: each pivot adds one independent source of noise."""
    roots: Roots = [[] for _ in range(front.pivots)] + given
    for lead in range(front.pivots - 1, -1, -1):
        row = front.triangle[lead]
        if row:
            root = _combine(roots[lead + 1 :], [-value / row[lead] for value in row[lead + 1 : -1]])
            roots[lead] = root + [0.0] * (len(roots) - 1 - lead - len(root)) + [1 / row[lead]]
    return dict(zip(front.columns, roots))


def _compress(roots: "Roots") -> "Steps[Roots]":
    """Shorten the k-th vector to k entries, keeping all their dot products."""
    triangle: Triangle = [None] * len(roots)
    for index in range(max(map(len, roots + [[]]))):
        absorb(triangle, [root[index] if index < len(root) else 0.0 for root in roots] + [0.0], 0)
        if len(roots) > 12:
            yield None
    return [[row[k] if row else 0.0 for row in triangle[: k + 1]] for k in range(len(roots))]
