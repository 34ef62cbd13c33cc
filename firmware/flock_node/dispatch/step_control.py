"""The root's part in a dispatch: it reads each step's review, and decides what comes next."""

from flock_node.dispatch.limits import Tuning
from flock_node.dispatch.program import power_tolerance
from flock_node.job import INFEASIBLE, NOT_CONVERGED, OK
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.dispatch.limits import Review

GO_ON = ""

# Gaps, as shares of the losses.
_GAP = const(2e-4)  # what may be left to gain
_FIRST_GAP = const(0.3)  # a first barrier this high keeps the first steps away from the bounds
_LEAST_LOSSES = const(1e-4)  # of a typical flow, since a grid may have no losses at all

_FASTEST_FALL = const(0.05)  # the barrier keeps at least this share in one sweep
# While limits give way, a gap far below their strain only shortens steps.
_STRAIN_PER_GAP = const(500)

_SOFTEST = const(1000.0)  # as a multiple of each limit's own compliance
_STIFFENING = const(10)  # limits stiffen in proportion to the price, from its inverse on
_NO_STRAIN = const(1e-20)  # keeps a division finite

_LEAST_DAMPING = const(1e-4)  # gives a lossless line's flow a cost, so that every step is unique
_ORDINARY_PRICE = const(10.0)  # above it, the limits' curvature outweighs the losses'
_PRICE_PER_DAMPING = const(10)  # damping stands in for that curvature, which the rows leave out
_PRICE_PER_RELIEF_DAMPING = const(10)
_CYCLING_SWEEPS = const(12)  # a search that has gone well is over by then
_PATIENCE = const(25)  # sweeps, after which the damping against high prices keeps growing
_IMPATIENCE = const(1.5)  # by this factor a sweep
_CALMING_FACTOR = const(10)  # by which the damping against swings rises and falls
_MOST_CALMING = const(0.1)  # more would hold back the steps that do lower the losses

# The verdict.
_DIVERGED = const(1e20)  # a move; an overflow arrives as 1e30
_HOPELESS_PRICE = const(1e4)  # proving that nothing is feasible would take ten sweeps more
_STEADY = const(100)  # a strain has settled once it changes by less than one part in so many
_NEARLY_WHOLE = const(0.9)  # a share of the step: after a shorter one, any strain looks settled
_HEAVY_DAMPING = const(0.2)  # above it, a step is small even far from the optimum
_DAMPED_FALL = const(0.3)  # so then no price may still lose this share
_FREE_FALL = const(1.1)  # a price that would turn negative marks a bound that is still being left


class StepControl:
    """`unit` is a typical flow, and `bounds` about how many the grid has.

    `tuning` is for the next sweep. The first has a barrier in proportion to the present losses.
    """

    def __init__(self, unit: float, losses: float, bounds: float) -> None:
        self.unit, self._bounds = unit, bounds
        self.tuning = Tuning(_FIRST_GAP * self._scale(losses) / bounds, _SOFTEST, _LEAST_DAMPING)
        self._exact = power_tolerance(unit)
        self._calming, self._most_calming = _LEAST_DAMPING, _MOST_CALMING
        self._strain = self._error = 0.0
        self._least_move = _DIVERGED
        self.is_relief = False  # its prices are high by design
        self.has_relief = False  # one follows if this search fails

    def count_in(self, cost: float, bounds: float) -> None:
        """Before the first sweep: there is this much more to minimise, within more bounds."""
        gap = self.tuning.barrier * self._bounds + _FIRST_GAP * cost
        self._bounds += bounds
        self.tuning.barrier = gap / self._bounds

    def decide(self, review: "Review", sweeps: int) -> tuple[str, float]:
        """The verdict after so many sweeps from one start, and the share of the step to take."""
        length = 1 / max(review.overshoot, 1)
        gap = review.gap + length * review.gap_slope
        enough = _GAP * self._scale(review.losses)
        verdict = self._verdict(review, length, gap, enough)
        # A short step means that bounds are in the way, and a high barrier steers around them.
        kept = max(_FASTEST_FALL, (1 - length) ** 2)
        barrier = max(enough, review.strain / _STRAIN_PER_GAP, gap * kept)
        # Single precision cannot bear rows far stiffer than the losses', so limits stiffen only
        # as their prices rise, and the damping with them.
        price = review.price / self.unit
        softness = _SOFTEST / max(_STIFFENING * price * max(self.unit, 1), 1)
        bearable = self.tuning.softness * enough / (review.strain + _NO_STRAIN)
        if sweeps > _CYCLING_SWEEPS:  # a balance's high price shows only while it is soft
            bearable = min(bearable, self.tuning.softness)
        softness = max(min(softness, bearable), 1.0)
        damping = max(price - _ORDINARY_PRICE, 0.0) / _PRICE_PER_DAMPING
        damping += self.is_relief * price / _PRICE_PER_RELIEF_DAMPING
        damping *= _IMPATIENCE ** max(sweeps - _PATIENCE, 0)
        if verdict:
            self._calming = max(self._calming / _CALMING_FACTOR, _LEAST_DAMPING)
        elif (
            sweeps > 1 and review.move < enough and review.error > max(self._error / 2, self._exact)
        ):
            # Power is swinging along lossless lines.
            self._calming = min(_CALMING_FACTOR * self._calming, self._most_calming)
        elif sweeps > _CYCLING_SWEEPS and review.move > max(self._least_move, enough):
            # The steps overshoot, for want of the curvature that high prices add.
            self._calming = min(_CALMING_FACTOR * self._calming, max(price, _MOST_CALMING))
            if self.is_relief:  # its next start, from this optimum, would overshoot again
                self._most_calming = max(self._calming, self._most_calming)
        self._least_move = min(self._least_move, review.move) if sweeps > 1 else review.move
        self._strain, self._error = review.strain, review.error
        self.tuning = Tuning(barrier / self._bounds, softness, damping + self._calming)
        return verdict, length

    def _verdict(self, review: "Review", length: float, gap: float, enough: float) -> str:
        if not review.move < _DIVERGED:
            return NOT_CONVERGED
        if review.stuck > 1 or (self.has_relief and review.price > _HOPELESS_PRICE * self.unit):
            return INFEASIBLE
        stiff = self.tuning.softness == 1
        if review.excess > 1:
            # Infeasible: the limits give way as little as they can, and it is still too much.
            steady = max(abs(review.strain - self._strain), gap) < review.strain / _STEADY
            return INFEASIBLE if steady and length > _NEARLY_WHOLE and stiff else GO_ON
        # A step must be small for want of anything to gain, and not for being held back.
        damping = self.tuning.damping
        free = length == 1 and review.fall < (
            _DAMPED_FALL if damping > _HEAVY_DAMPING else _FREE_FALL
        )
        least_gap = max(enough, stiff * review.strain / _STRAIN_PER_GAP)  # the barrier stays there
        small = review.move * (1 + damping) < enough and gap < 2 * least_gap
        return OK if free and small and review.error < self._exact else GO_ON

    def _scale(self, losses: float) -> float:
        """What gaps are measured against."""
        return abs(losses) + _LEAST_LOSSES * self.unit
