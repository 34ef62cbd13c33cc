"""What a generator gives, by its own word, its bus's meter and its set-point.

The nodes take whatever the bus injects less than this for load, and answer it with a higher
set-point. So a set-point is believed only as far as a meter bears it out, where there is one. The
host's relay shares this.
"""

from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

_DISPUTED_SCANS = const(3)  # one or two may only straddle a change


class GeneratorOutput:
    """One generator's P or its Q. A generator that `is_lone` has its bus to itself, with no load.

    Before each `settle`, its owner fills in `told` and `as_set`, or None; and whether the output
    `is_free`, so that the grid decides it. Afterwards `value` is the best that is known, which
    `is_seen` if some instrument has had a say.
    """

    def __init__(self, value: float, tolerance: float, is_lone: bool) -> None:
        self.value, self._tolerance, self._is_lone = value, tolerance, is_lone
        self.told: float | None = None
        self.as_set: float | None = None
        self.is_free = self.is_seen = False
        self._metered: float | None = None  # in the last scan
        self._disputes = 0

    def is_disputed(self) -> bool:
        """Whether its own word and its bus's meter have long differed."""
        return self._disputes >= _DISPUTED_SCANS

    def take(self, metered: float | None, is_settling: bool) -> None:
        told, as_set, before = self.told, self.as_set, self._metered
        expected = self.value if as_set is None else as_set
        self.is_seen = told is not None
        if is_settling and as_set is not None:
            return  # nothing is written meanwhile, and the move is judged afterwards
        self._metered, is_disputed = metered, False
        if metered is None or (told is not None and not self._is_lone):
            self.value = expected if told is None else told
        elif told is not None:
            is_disputed = abs(told - metered) > self._tolerance
            is_wrong = is_disputed and abs(metered - expected) < abs(told - expected)
            self.value = metered if is_wrong else told
        elif as_set is None or self._is_lone:
            is_borne_out = as_set is not None and abs(metered - as_set) <= self._tolerance
            self.value, self.is_seen = expected if is_borne_out else metered, True
        elif before is not None and abs(as_set - self.value) > self._tolerance:
            # The load here is unknown, so only a change of the meter tells anything.
            low, high = sorted((self.value, as_set))
            reached = min(max(self.value + metered - before, low), high)
            self.value = as_set if abs(reached - as_set) <= self._tolerance else reached
            self.is_seen = True
        else:
            self.value = as_set
        self._disputes = self._disputes + 1 if is_disputed else 0


def settle(
    outputs: "Sequence[GeneratorOutput]", metered: float | None, is_settling: bool
) -> float | None:
    """For the running generators of one bus. Return their total, or None if it is not known.

    `metered` is the bus's injection plus its expected load. Of several generators, it tells only of
    the first that the grid decides and that says nothing itself.
    """
    unread = [each for each in outputs if each.is_free and each.told is None]
    shown = outputs if len(outputs) == 1 else unread[:1]
    for each in outputs:
        if each not in shown:
            each.take(None, is_settling)
    for each in shown:
        others = sum(other.value for other in outputs if other is not each)
        each.take(None if metered is None else metered - others, is_settling)
    return None if unread and metered is None else sum(each.value for each in outputs)
