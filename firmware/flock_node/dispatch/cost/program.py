"""One bus's part of the dispatch for cost: its balances and limits, and its lines' curvature."""

from math import cos, sin, sqrt

from flock_node.dispatch.angles import AngleProgram
from flock_node.dispatch.cost.balance import Balance
from flock_node.dispatch.cost.offers import offer
from flock_node.dispatch.limits import along
from flock_node.linalg.fronts import PIN, scaled
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterable

    from flock_node.dispatch.limits import Review, Tuning
    from flock_node.hints import Row, State
    from flock_node.job import Job
    from flock_node.model.area import Bus
    from flock_node.model.line import Line


class CostProgram(AngleProgram):
    """`prices` has the node's buses' and their neighbours', by column: P's first, and then Q's."""

    p: Balance
    q: Balance

    def __init__(self, job: "Job", bus: "Bus", unit: float, prices: "State") -> None:
        super().__init__(job, bus, unit)
        self._prices = prices
        self.guessed_price: float | None = None
        self.p, self.q = Balance(self.p), Balance(self.q)
        self.limits[:2] = [self.p, self.q]
        self._curvatures: list[float] = []
        for generator in () if bus.adopted else bus.generators:
            self.p.add(offer(job, generator), generator.p)
        if self.moving_q:
            self.q.add([(self.q.low, self.q.high, ())], sum(g.q for g in self.moving_q))

    def begin(self, job: "Job", price: float) -> None:
        """At a typical price. A missing slack's cost is taken to be the last price at its bus."""
        self.p.price = price
        for slack in self.moving_p if self.bus.adopted else ():
            self.guessed_price = getattr(job.area, "slack_price", price)
            if "dc" in job.settings:  # that is then the sum of several slacks' prices
                self.guessed_price = getattr(job.area, "prices", {}).get(self.bus.number, price)
            self.p.add([(slack.p_min, slack.p_max, (0.0, self.guessed_price))], slack.p)

    def rows(self, x: "State", tuning: "Tuning") -> "Iterable[Row]":
        """The limits' rows have the whole slope. The lines' add only curvature."""
        angle, magnitude = self.bus.columns[:2]
        if self.bus.reference:
            yield (angle,), (PIN,), -PIN * x[angle]
        if self.holds_voltage:
            yield (magnitude,), (PIN,), PIN * (self.voltage.value - x[magnitude])
        for limit in self.limits:
            yield limit.row(tuning, 2 * tuning.damping * self.unit * (limit is self.voltage))
        for (line, limit), turn in zip(self.currents, self.turns):
            weight = sqrt(limit.bounds[0].price / max(limit.value, line.limit))
            yield line.columns, scaled(weight, turn), 0.0
        self._curvatures = []
        for line, (_, _, by_direct, by_across) in self._drops:
            admittance = sqrt(line.g * line.g + line.b * line.b)
            curvature = abs(self._curvature(line, x)) + tuning.damping * admittance
            self._curvatures.append(curvature)
            yield line.columns, scaled(sqrt(curvature), by_direct), 0.0
            yield line.columns, scaled(sqrt(curvature), by_across), 0.0

    def _curvature(self, line: "Line", x: "State") -> float:
        """Of what the line's flows are worth at both ends, along the voltage across it."""
        p, q, far_p, far_q = (self._prices[column] for column in line.columns)
        angle = x[line.columns[0]] - x[line.columns[2]] - line.shift
        of_losses = line.g * (p + far_p) - line.b * (q + far_q)
        of_transfer = line.b * (p - far_p) + line.g * (q - far_q)
        return of_losses * cos(angle) + of_transfer * sin(angle)

    def review(self, step: "State", tuning: "Tuning", review: "Review") -> None:
        """For `losses` it gives what the generators earn, and the `move` is in cost too."""
        losses, move = review.losses, review.move
        super().review(step, tuning, review)
        for (line, drop), curvature in zip(self._drops, self._curvatures):
            direct, across = along(drop[2], line.columns, step), along(drop[3], line.columns, step)
            move += curvature * (direct * direct + across * across)
        for blocks in self.p.offers:
            for block in blocks:
                output = block.value if block is blocks[0] else block.value - block.low
                losses += abs(block.marginal()[0] * output)
        review.losses, review.move = losses, move

    def set_targets(self) -> None:
        super().set_targets()
        for generator, p in zip(self.bus.generators, self.p.outputs()):
            if generator.target:
                p = min(max(p, generator.p_min), generator.p_max)
                generator.target = p, generator.target[1], generator.target[2]
