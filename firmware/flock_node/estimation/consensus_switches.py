"""Closed switches in consensus. Only an area that touches one loads this.

A switch's admittance would leave G_c no digits for the lines around it. So for the iterations it
is a short line, in series with a source that cancels that line's drop at the last iteration's flow.
"""

from math import sin

from flock_node.estimation.switches import ORDINARY_IMPEDANCE, admittance, drop_rows, rows_for_drops
from flock_node.linalg.fronts import values_at
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from flock_node.hints import Row, State, Steps
    from flock_node.job import Job
    from flock_node.model.line import Line, Pair

# In double precision, and in single. A longer line takes more iterations to cancel.
_SOFT_IMPEDANCE = 5e-5, 3e-3
_AGREEMENT = 1e-8, 1e-5  # of the averages: the readings on a switch's two sides nearly cancel


class Switches:
    """This area's ends of them, in the order of their ids."""

    def __init__(self, job: "Job", lines: "Sequence[Line]") -> None:
        self._job = job
        self.agreement, self._impedance = _AGREEMENT[job.single], _SOFT_IMPEDANCE[job.single]
        self._ends = [_SoftEnd(line, self._impedance) for line in lines]

    def follow(self) -> "Steps[float]":
        """After a step, learn the far ends' voltages and set the sources. Return their change.

        That is in the voltage that the change of flow would drop across an ordinary line.
        """
        net, x = self._job.net, self._job.x
        ties = [end.line for end in self._ends if end.line.far_node != net.node]
        for line in ties:
            net.send(line.far_node, (), values_at(x, line.columns[:2]))
        for line in ties:
            x.update(zip(line.columns[2:], (yield from net.receive(line.far_node))[1]))
        moved = max([end.follow(x) for end in self._ends])
        return min(moved * ORDINARY_IMPEDANCE / self._impedance, 1.0)

    def close(self) -> "list[Row]":
        """Make them switches again, and return rows that keep their flows."""
        rows: list[Row] = []
        for end in self._ends:
            del end.line.drop
            end.line.set_precision(self._job.single)
            rows += rows_for_drops(end.line, [end.share * drop for drop in end.drops])
        return rows


class _SoftEnd:
    """`drops` are the short line's, of angle and magnitude. The switch has a `share` of them."""

    def __init__(self, line: "Line", impedance: float) -> None:
        self.line = line
        self.share = min(1 / (impedance * admittance(line)), 1.0)
        self.drops = [0.0, 0.0]
        self._sources = [0.0, 0.0]
        line.g, line.b = self.share * line.g, self.share * line.b
        line.drop = self._drop  # type: ignore[method-assign]

    def follow(self, x: "State") -> float:
        self.drops, before = self._drops_at(x), self._sources
        self._sources = [(1 - self.share) * drop for drop in self.drops]
        return max([abs(new - old) for new, old in zip(self._sources, before)])

    def _drops_at(self, x: "State") -> list[float]:
        rows = drop_rows(self.line)
        return [
            by[0] * x[near] + by[1] * x[far] + zero + source
            for ((near, far), by, zero), source in zip(rows, self._sources)
        ]

    def _drop(self, x: "State") -> "Pair":
        """As `Line.drop`: the switch's own, over the share, so its losses are the true ones."""
        line, share = self.line, self.share
        angle, magnitude = self._drops_at(x)
        far_vm = (1 + x[line.columns[1]]) / line.tap - share * magnitude
        half_sine, sine = sin(share * angle / 2), sin(share * angle) / share
        direct = magnitude + 2 * far_vm * half_sine * half_sine / share
        by_direct = 0.0, 1 / line.tap, 0.0, -1 / line.far_tap
        return direct, far_vm * sine, by_direct, (far_vm, 0.0, -far_vm, sine / line.far_tap)
