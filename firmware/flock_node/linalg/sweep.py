"""One exact least-squares step for the whole grid: triangles go up the tree and values come down.

sums, maxima = yield from sweep.up(rows, [cost], [error])
done = sweep.decrement < 1e-6  # only the root's figures are the whole grid's
step, (done,), _ = yield from sweep.down([done], x=x)
"""

from flock_node.linalg.fronts import Front, Fronts, columns_of, values_at
from flock_node.membership.net import combine
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterable, Sequence

    from flock_node.hints import Row, State, Steps
    from flock_node.membership.net import Net, Totals
    from flock_node.model.area import Area

_WILD = const(1e3)  # no angle or voltage is ever this large, and sines stay defined


class Sweep:
    """A row may touch one of the node's buses and that bus's neighbours: its `columns`.

    After `up`, `decrement`, `remainder`, `weakest` and `strongest` are those of Fronts, taken over
    the node's subtree.
    """

    def __init__(
        self, net: "Net", area: "Area", borders: list[list[int]], kept: "Sequence[int]"
    ) -> None:
        self.net = net
        self.borders = borders  # the columns of each child's triangle
        self.fronts = Fronts([bus.columns for bus in area.buses] + borders, kept)
        self.kept = columns_of(kept)
        self.decrement = self.remainder = self.weakest = self.strongest = 0.0

    def flat_state(self) -> "State":
        """Zeros for every column that this node sees, those that only pass through it too."""
        return {column: 0.0 for front in self.fronts.fronts for column in front.columns}

    def up(
        self,
        rows: "Iterable[Row]",
        sums: "Sequence[float]" = (),
        maxima: "Sequence[float]" = (),
        floor: float = 0.0,
    ) -> "Steps[Totals]":
        """Factor the rows, and return the subtree's sums and maxima."""
        net, fronts = self.net, self.fronts
        fronts.begin()
        yield from fronts.add(rows)  # while the children are still at work
        totals = [0.0, 0.0] + list(sums), [-fronts.weakest, 0.0] + list(maxima)
        riders = len(totals[0]) + len(totals[1])
        for child, border in zip(net.children, self.borders):
            leads, floats = yield from net.receive(child)
            combine(totals, floats)
            yield from fronts.add(_unpack_triangle(border, leads, floats, riders))
        yield from fronts.finish(floor)
        self.decrement = totals[0][0] = totals[0][0] + fronts.decrement
        self.remainder = totals[0][1] = totals[0][1] + fronts.remainder
        self.weakest = min(-totals[1][0], fronts.weakest)
        self.strongest = max(totals[1][1], fronts.strongest)
        totals[1][0], totals[1][1] = -self.weakest, self.strongest
        if net.parent is not None:
            net.send(net.parent, *_pack_triangle(fronts.fronts[-1], totals[0] + totals[1]))
        return totals[0][2:], totals[1][2:]

    def down(
        self,
        ints: "Sequence[int]" = (),
        floats: "Sequence[float]" = (),
        x: "State | None" = None,
        free: float = 0.0,
    ) -> "Steps[tuple[State, Sequence[int], Sequence[float]]]":
        """Return the step, with the root's ints and floats.

        Given `x`, also take the whole step in it. The new values come from the node that
        eliminated each column, so nodes of different precision cannot drift apart.
        """
        net, kept = self.net, self.kept
        step: State = {}
        if net.parent is not None:
            ints, floats = yield from net.receive(net.parent)
            step = dict(zip(kept, floats))
            floats = floats[len(kept) :]
            if x is not None:
                x.update(zip(kept, floats))
                floats = floats[len(kept) :]
        self.fronts.solve(step, free)
        if x is not None:
            for front in self.fronts.fronts:
                for column in front.columns[: front.pivots]:
                    value = x[column] + step[column]
                    x[column] = value if -_WILD < value < _WILD else _WILD
        for child, border in zip(net.children, self.borders):
            values = values_at(step, border)
            if x is not None:
                values += values_at(x, border)
            net.send(child, ints, values + list(floats))
        yield None  # the frames leave now, so that the children work meanwhile
        return step, ints, floats


def _pack_triangle(front: Front, floats: list[float]) -> tuple[list[int], list[float]]:
    """Move the rows over the kept columns to the end of `floats`, and list where each starts."""
    leads = []
    for lead in range(len(front.columns) - 1, front.pivots - 1, -1):
        row = front.triangle.pop()
        if row:
            leads.append(lead - front.pivots)
            floats += row[lead:]
    return leads, floats


def _unpack_triangle(
    columns: list[int], leads: "Sequence[int]", floats: "Sequence[float]", start: int
) -> "Iterable[Row]":
    for lead in leads:
        end = start + len(columns) - lead
        yield columns[lead:], floats[start:end], floats[end]
        start = end + 1


def plan_sweep(net: "Net", area: "Area") -> "Steps[Sweep]":
    """Settle who eliminates which bus: the first node whose subtree holds all rows that touch it.

    A bus's owner counts 1 + 2k for its k lines, and whoever holds the far end of one counts -2.
    So the count is exactly 1 when the owner and all the far ends have been passed.
    """
    counts: dict[int, int] = {}
    for bus in area.buses:
        counts[bus.number] = counts.get(bus.number, 0) + 1 + 2 * len(bus.lines)
        for line in bus.lines:
            counts[line.far] = counts.get(line.far, 0) - 2
    borders = []
    for child in net.children:
        ints, _ = yield from net.receive(child)
        buses = ints[: len(ints) // 2]
        borders.append(columns_of(buses))
        for number, count in zip(buses, ints[len(buses) :]):
            counts[number] = counts.get(number, 0) + count
    kept: list[int] = []
    if net.parent is not None:
        kept = sorted(number for number, count in counts.items() if count != 1)
        net.send(net.parent, kept + values_at(counts, kept))
    return Sweep(net, area, borders, kept)
