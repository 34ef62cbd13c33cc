"""Whether a generator follows its set-point of P. The host's relay shares this."""

from flock_protocol import const
from flock_protocol.standalone import FOLLOWS, LAGS, SMALL_MOVE, STUCK

_LAG_SCANS = const(3)  # behind for so many in a row, it lags
_STUCK_SCANS = const(5)  # and if it has then hardly moved, it is dispatched around
_RETRY_SCANS = const(30)
_TOLERANCE = const(0.03)  # of a generator's range, or of the grid's load if that is less


def tolerance_of(span: float, size: float) -> float:
    """How far from its set-point an output may be. `span` is its range, `size` the grid's load."""
    return max(_TOLERANCE * min(span, size), SMALL_MOVE * size)


class Follower:
    def __init__(self, tolerance: float) -> None:
        self._tolerance = tolerance
        self._behind = False
        self._outputs: list[float] = []  # since it fell behind
        self._rest_scans = 0
        self._good_scans = 0

    def state(self) -> int:
        """STUCK while it is to be dispatched around, and else LAGS until it is seen to follow."""
        return STUCK if self._rest_scans else LAGS if self._behind else FOLLOWS

    def observe(self, output: float | None, set_point: float | None) -> None:
        """None tells nothing."""
        if self._rest_scans:
            self._rest_scans -= 1
        elif output is None or set_point is None:
            return
        elif abs(output - set_point) <= self._tolerance:
            self._outputs, self._good_scans = [], self._good_scans + 1
            self._behind &= self._good_scans < _LAG_SCANS
        else:
            self._outputs, self._good_scans = self._outputs[1 - _STUCK_SCANS :] + [output], 0
            self._behind |= len(self._outputs) >= _LAG_SCANS
            moved = max(self._outputs) - min(self._outputs)
            if len(self._outputs) == _STUCK_SCANS and moved < self._tolerance:
                self._outputs, self._rest_scans = [], _RETRY_SCANS
