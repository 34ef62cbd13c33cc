"""What an island with no slack gives up, so that its generators stay within their ratings."""

from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from flock_sim.droop.island import DroopIsland, Equilibrium, Start
from flock_sim.shedding import MARGIN, WHOLE, Shares

HEADROOM = 0.05  # of their rating, which the generators keep while load is shed
FOOTROOM = 0.01  # and above their minimum, while others are curtailed
_ROUNDING = 1e-9
_PROBES = 0.9, 0.75, 0.6, 0.45, 0.3, 0.15, 0.05, 0.01, 0.0
_SEARCH_STEPS = 20
_NOSE_RESOLUTION = 0.01
_STRAIN_RESOLUTION = 1e-4


class Relief(Enum):
    """What protection has done in an island, and why."""

    SHED_FOR_P = auto()  # on AC, by under-frequency
    SHED_FOR_Q = auto()
    SHED_FOR_COLLAPSE = auto()
    CURTAILED = auto()
    BELOW_MINIMUM = auto()
    TRIPPED = auto()


class Outcome(NamedTuple):
    point: Equilibrium | None
    reliefs: frozenset[Relief]


def is_carried(point: Equilibrium) -> bool:
    return max(*point.p, *point.q) <= _ROUNDING


def _short(point: Equilibrium) -> float:
    return max(point.p.short, point.q.short)


def _spare(point: Equilibrium) -> float:
    return max(point.p.spare, point.q.spare)


class Protection:
    """It looks for the most of an island's load and generation that its generators can carry."""

    def __init__(self, island: DroopIsland, starts: Sequence[Start]) -> None:
        self._island, self._starts = island, starts
        self._reliefs: set[Relief] = set()

    def settle(self) -> Outcome:
        point = self._relieved() if self._island.can_balance else None
        if point and is_carried(point):
            return Outcome(point, frozenset(self._reliefs))
        return Outcome(None, frozenset([Relief.TRIPPED]))

    def _relieved(self) -> Equilibrium | None:
        point = self._island.solve(WHOLE, self._starts) or self._short_of_collapse()
        if not point and self._island.lower_minimum(of_q=True):  # the voltage may have run away
            self._reliefs.add(Relief.BELOW_MINIMUM)
            point = self._island.solve(WHOLE, self._starts) or self._short_of_collapse()
        for _ in range(3):  # shedding may leave too much of Q, and curtailing too little of P
            if point and _short(point) > _ROUNDING:
                point = self._shed(point)
            if point and _spare(point) > _ROUNDING:
                point = self._curtailed(point)
        return point

    def _short_of_collapse(self) -> Equilibrium | None:
        """Less of the load or of the generation, whichever is the larger, or else of both."""
        ways: list[Callable[[float], Shares]] = [lambda share: Shares(share, 1.0)]
        if self._has_followers():
            exports = np.sum(self._island.demand(WHOLE)).real < 0
            ways.insert(0 if exports else 1, lambda share: Shares(1.0, share))
            ways.append(lambda share: Shares(share, share))
        for way in ways:
            is_shed = way(0).load == 0
            strain, room = (_short, HEADROOM) if is_shed else (_spare, FOOTROOM)
            point, at_nose = self._search(way, None, strain, room)
            if point:
                if is_shed:
                    self._reliefs.add(Relief.SHED_FOR_COLLAPSE if at_nose else _lack(point))
                if way(0).generation == 0:
                    self._reliefs.add(Relief.CURTAILED)
                return point
        return None

    def _shed(self, over: Equilibrium) -> Equilibrium | None:
        load, generation = over.shares
        point, at_nose = self._search(
            lambda part: Shares(part * load, generation), over, _short, HEADROOM
        )
        if point:
            self._reliefs.add(Relief.SHED_FOR_COLLAPSE if at_nose else _lack(point))
        return point

    def _curtailed(self, over: Equilibrium) -> Equilibrium | None:
        """The followers give way first, unless that is no help. Then the formers' minimums do."""
        island, (load, generation) = self._island, over.shares
        of_q = over.p.spare <= _ROUNDING
        point: Equilibrium | None = over
        if self._has_followers():
            point, _ = self._search(
                lambda part: Shares(load, part * generation),
                over,
                _spare if of_q else lambda point: point.p.spare,
                FOOTROOM,
            )
            if point or not of_q:
                self._reliefs.add(Relief.CURTAILED)
            if point:
                return point
        if not island.lower_minimum(of_q):
            return None
        self._reliefs.add(Relief.BELOW_MINIMUM)
        shares = over.shares if of_q else Shares(load, 0.0)
        return island.solve(shares, [over.start, *self._starts])

    def _has_followers(self) -> bool:
        island = self._island
        return bool((island.demand(WHOLE).power != island.demand(Shares(1, 0)).power).any())

    def _search(
        self,
        way: Callable[[float], Shares],
        over: Equilibrium | None,
        strain: Callable[[Equilibrium], float],
        room: float,
    ) -> tuple[Equilibrium | None, bool]:
        """The furthest point along a way from 0 to 1 that leaves the room, and if a nose set it.

        `over` is the point at 1, if there is one. The search comes down from there, since an
        island with little load may have no solution either.
        """
        high, fit, low = 1.0, None, 0.0
        for low in _PROBES:
            starts = [over.start] if over else self._starts[-1:]
            point = self._island.solve(way(low), starts)
            if point and strain(point) <= -room:
                fit = point
                break
            if point or not over:
                high, over = low, point
        if not fit:
            return over if over and strain(over) <= _ROUNDING else None, False
        for step in range(_SEARCH_STEPS):
            gap = -room - strain(fit)
            if gap < _STRAIN_RESOLUTION or (not over and high - low < _NOSE_RESOLUTION * high):
                break
            part = 0.5
            if over and step % 4 < 3:  # false position, with a bisection lest it creep
                part = (gap - _STRAIN_RESOLUTION / 2) / (strain(over) - strain(fit))
            tried = low + part * (high - low)
            point = self._island.solve(way(tried), [fit.start])
            if point and strain(point) <= -room:
                low, fit = tried, point
            else:
                high, over = tried, point
        if over or -room - strain(fit) < _STRAIN_RESOLUTION:
            return fit, False
        return self._island.solve(way(MARGIN * low), [*self._starts[-1:], fit.start]) or fit, True


def _lack(point: Equilibrium) -> Relief:
    return Relief.SHED_FOR_P if point.p.short >= point.q.short else Relief.SHED_FOR_Q
