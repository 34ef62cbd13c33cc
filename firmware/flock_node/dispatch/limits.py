"""Limits as rows of a least-squares problem, by the primal-dual interior-point method.

Each bound has a slack, which is the room left, and a price, which is the losses that a unit more
of room would save. Their product is held at the barrier, which falls from sweep to sweep. A limit
also gives way by its price times a tiny compliance. So a grid with no feasible dispatch still has
a solution, in which the limit at fault stands out.
"""

from math import isfinite, sqrt

from flock_node.linalg.fronts import scaled
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from flock_node.hints import Row, State

_FASTEST_FALL = const(0.05)  # a price keeps at least this share in one sweep
_FIRST_SLACK = const(0.2)  # in the limit's unit: a start close to a bound would take short steps
_SLACKS_PER_SPAN = const(4)  # so that both first slacks of a narrow limit fit within it
_MARGINS_PER_SPAN = const(4)  # so that an uncertain quantity keeps half of its range
_STEP_MARGIN = const(1.01)  # a step stops 1 % short of a bound, where a slack would be zero
_MOST_SHRINKAGE = const(200)  # twice what that margin allows a slack, so it catches only rounding


class Review:
    """What one step would do, for a node or for the whole grid.

    `move` is the step's size in losses, and `error` bounds the power that linearising missed.
    After a share t of the step, the sum of slack times price is gap + t * gap_slope. `strain` is
    the cost of the limits' giving way. The step is `overshoot` times as long as it may be.
    `excess` is the furthest that a limit is passed, in tolerances, and `stuck` the same for
    voltages that no dispatch moves. `fall` is the largest share that a price loses.
    """

    def __init__(
        self, sums: "Sequence[float]" = (0.0,) * 6, maxima: "Sequence[float]" = (0.0,) * 5
    ) -> None:
        self.losses, self.move, self.error, self.gap, self.gap_slope, self.strain = sums
        self.overshoot, self.excess, self.stuck, self.fall, self.price = maxima

    def totals(self) -> "tuple[Sequence[float], Sequence[float]]":
        return (
            (self.losses, self.move, self.error, self.gap, self.gap_slope, self.strain),
            (self.overshoot, self.excess, self.stuck, self.fall, self.price),
        )


class Tuning:
    """What the root sets for the next sweep. `softness` multiplies every limit's compliance."""

    def __init__(self, barrier: float, softness: float, damping: float) -> None:
        self.barrier, self.softness, self.damping = barrier, softness, damping


class Bound:
    """Keeps sign * (value - level) + slack at 0. `stiffness` and `lag` are its last row's."""

    def __init__(self, sign: int, level: float) -> None:
        self.sign = sign
        self.level = level
        self.slack = self.price = self.slack_step = self.stiffness = self.lag = 0.0


class Limit:
    """A quantity over `columns` that must lie between `low` and `high`, which may be equal.

    `unit` is the quantity's typical size, and `tolerance` how far it may end beyond a bound. The
    `bounds` are those in force, which a margin moves in and a relief moves out.
    """

    def __init__(
        self, columns: "Sequence[int]", low: float, high: float, unit: float, tolerance: float
    ) -> None:
        self.columns = columns
        self.low, self.high = low, high
        self.unit, self.tolerance = unit, tolerance
        self.compliance = self.value = 0.0
        self.gradient: Sequence[float] = ()
        self.fixed = high - low < tolerance
        sides = () if self.fixed else ((-1, low), (1, high))
        self.bounds = [Bound(sign, level) for sign, level in sides if isfinite(level)]

    def set_margin(self, margin: float) -> None:
        margin = min(margin, self._span() / _MARGINS_PER_SPAN)
        for bound in self.bounds:
            bound.level = self.high - margin if bound.sign > 0 else self.low + margin

    def _span(self) -> float:
        return self.high - self.low if len(self.bounds) > 1 else abs(self.high) or self.unit

    def centre(self, barrier: float) -> None:
        """Start afresh from `value`, with some slack even where a bound is broken."""
        least = min(self._span() / _SLACKS_PER_SPAN, _FIRST_SLACK * self.unit)
        for bound in self.bounds:
            bound.slack = max(bound.sign * (bound.level - self.value), least)
            bound.price = barrier / bound.slack

    def row(self, tuning: Tuning, stiffness: float = 0.0, pull: float = 0.0) -> "Row":
        """The row of a cost pull * change + stiffness * change^2 / 2, with the bounds' added."""
        compliance = self.compliance * tuning.softness
        if self.fixed:
            stiffness += 1 / compliance
            pull += (self.value - self.low) / compliance
        for bound in self.bounds:
            price = bound.price
            bound.stiffness = 1 / (bound.slack / price + compliance)
            beyond = bound.sign * (self.value - bound.level)
            bound.lag = beyond + tuning.barrier / price - price * compliance
            stiffness += bound.stiffness
            pull += bound.sign * (price + bound.stiffness * bound.lag)
        weight = sqrt(stiffness)
        return self.columns, scaled(weight, self.gradient), -pull / (weight or 1)

    def review(self, step: "State", tuning: Tuning, review: Review) -> None:
        """Move `value` and the prices to the end of the step. The slacks wait for its length."""
        change = along(self.gradient, self.columns, step)
        self.value += change
        excess = self.excess()
        review.excess = max(review.excess, excess / self.tolerance)
        compliance = self.compliance * tuning.softness
        if self.fixed and excess > self.tolerance:  # less may be rounding
            review.strain += excess * excess / compliance
            review.price = max(review.price, excess / compliance * self.unit)
        for bound in self.bounds:
            slack, price = bound.slack, bound.price
            growth = bound.stiffness * (bound.lag + bound.sign * change) / price
            bound.slack_step = tuning.barrier / price - slack * (1 + growth)
            bound.price = price = price * max(1 + growth, _FASTEST_FALL)
            review.strain += price * price * compliance
            review.gap += slack * price
            review.gap_slope += bound.slack_step * price
            review.overshoot = max(review.overshoot, -_STEP_MARGIN * bound.slack_step / slack)
            review.fall = max(review.fall, -growth)
            review.price = max(review.price, price * self.unit)

    def advance(self, length: float) -> None:
        for bound in self.bounds:
            bound.slack = max(
                bound.slack + length * bound.slack_step, bound.slack / _MOST_SHRINKAGE
            )

    def excess(self) -> float:
        excess = max(self.low - self.value, self.value - self.high, 0.0) if self.fixed else 0.0
        for bound in self.bounds:
            excess = max(excess, bound.sign * (self.value - bound.level))
        return excess


def along(gradient: "Sequence[float]", columns: "Sequence[int]", step: "State") -> float:
    total = 0.0
    for slope, column in zip(gradient, columns):
        total += slope * step[column]
    return total
