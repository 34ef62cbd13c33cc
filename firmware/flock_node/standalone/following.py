"""Whether a generator follows its set-point of P."""

import math

_LAG_SCANS = 3  # behind for so many in a row, it lags
_STUCK_SCANS = 5  # and if it has then hardly moved, it is dispatched around
_RETRY_SCANS = 30


class Follower:
    """`held` while it is to be dispatched around, and `behind` until it is seen to follow."""

    def __init__(self, tolerance_mw: float) -> None:
        self.behind = False
        self._tolerance_mw = tolerance_mw
        self._outputs: list[float] = []  # since it fell behind
        self._rest_scans = 0
        self._good_scans = 0

    @property
    def held(self) -> bool:
        return self._rest_scans > 0

    def observe(self, output_mw: float, set_mw: float) -> None:
        """Either may be NaN, which tells nothing."""
        if self.held:
            self._rest_scans -= 1
        elif math.isnan(output_mw - set_mw):
            return
        elif abs(output_mw - set_mw) <= self._tolerance_mw:
            self._outputs, self._good_scans = [], self._good_scans + 1
            self.behind &= self._good_scans < _LAG_SCANS
        else:
            self._outputs, self._good_scans = [*self._outputs[1 - _STUCK_SCANS :], output_mw], 0
            self.behind |= len(self._outputs) >= _LAG_SCANS
            moved_mw = max(self._outputs) - min(self._outputs)
            if len(self._outputs) == _STUCK_SCANS and moved_mw < self._tolerance_mw:
                self._outputs, self._rest_scans = [], _RETRY_SCANS
