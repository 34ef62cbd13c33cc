"""The root's part in a dispatch: it reads each step's review, and rules on what comes next."""

from flock_node.dispatch.limits import Tuning
from flock_node.dispatch.program import power_tolerance
from flock_node.job import INFEASIBLE, NOT_CONVERGED, OK

TYPE_CHECKING = False
if TYPE_CHECKING:
    from flock_node.dispatch.limits import Review

GO_ON = ""

_GAP = 2e-4  # the share of the losses that may be left to gain
_FIRST_GAP = 0.3
_FASTEST_FALL = 0.05  # of the barrier
_SOFTEST = 1000.0
_LEAST_DAMPING = 1e-4  # gives a lossless line's flow a cost, so that every step is unique
_ORDINARY_PRICE = 10.0  # above it, the limits' curvature outweighs the losses'
_PATIENCE = 25  # sweeps, after which the damping against high prices keeps growing


class Referee:
    """`unit` is a typical flow, and `bounds` about how many the grid has.

    `tuning` is for the next sweep. The first has a barrier in proportion to the present losses.
    """

    def __init__(self, unit: float, losses: float, bounds: float) -> None:
        self._unit, self._bounds = unit, bounds
        self.tuning = Tuning(_FIRST_GAP * self._scale(losses) / bounds, _SOFTEST, _LEAST_DAMPING)
        self._exact = power_tolerance(unit)
        self._calming = _LEAST_DAMPING
        self._strain = self._error = 0.0

    def rule(self, review: "Review", sweeps: int) -> tuple[str, float]:
        """The verdict after so many sweeps from one start, and the share of the step to take."""
        length = 1 / max(review.overshoot, 1)
        gap = review.gap + length * review.gap_slope
        enough = _GAP * self._scale(review.losses)
        verdict = self._verdict(review, length, gap, enough)
        # A short step means that bounds are in the way, and a high barrier steers around them.
        barrier = max(enough, review.strain / 500, gap * max(_FASTEST_FALL, (1 - length) ** 2))
        # Single precision cannot bear rows far stiffer than the losses', so limits stiffen only
        # as their prices rise, and the damping with them.
        price = review.price / self._unit
        softness = _SOFTEST / max(10 * price * max(self._unit, 1), 1)
        softness = max(min(softness, self.tuning.softness * enough / (review.strain + 1e-20)), 1.0)
        damping = max(price - _ORDINARY_PRICE, 0.0) / 10 * 1.5 ** max(sweeps - _PATIENCE, 0)
        if verdict:
            self._calming = max(self._calming / 10, _LEAST_DAMPING)
        elif (
            sweeps > 1 and review.move < enough and review.error > max(self._error / 2, self._exact)
        ):
            self._calming = min(10 * self._calming, 0.1)  # power is swinging along lossless lines
        self._strain, self._error = review.strain, review.error
        self.tuning = Tuning(barrier / self._bounds, softness, damping + self._calming)
        return verdict, length

    def _verdict(self, review: "Review", length: float, gap: float, enough: float) -> str:
        if not review.move < 1e20:
            return NOT_CONVERGED
        if review.stuck > 1:
            return INFEASIBLE
        if review.excess > 1:
            # Infeasible: the limits give way as little as they can, and it is still too much.
            steady = max(abs(review.strain - self._strain), gap) < review.strain / 100
            return INFEASIBLE if steady and length > 0.9 and self.tuning.softness == 1 else GO_ON
        # A step must be small for want of anything to gain, and not for being held back.
        damping = self.tuning.damping
        free = length == 1 and review.fall < (0.3 if damping > 0.2 else 1.1)
        small = review.move * (1 + damping) < enough and gap < 2 * enough
        return OK if free and small and review.error < self._exact else GO_ON

    def _scale(self, losses: float) -> float:
        """What gaps are measured against. A grid may have no losses at all."""
        return abs(losses) + 1e-4 * self._unit
