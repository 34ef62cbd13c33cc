"""What an island gives up, of its load or its generation, when its power flow has no solution."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flock_sim.grid import ISOLATED, PV, Complexes, Floats, Grid
from flock_sim.network import Network
from flock_sim.powerflow import (
    COLLAPSED,
    MAX_ITERATIONS,
    lowest_vm,
    no_load_voltage,
    solve_flow,
    solve_voltage,
)

MARGIN = 0.8  # of the most that can be carried; nearer the nose, the nodes' solvers falter
PICK_UP = 0.05  # restored in each scan within that margin, once the whole has a solution
_RESOLUTION = 0.004  # of the search for the nose, as a share of the distance to it
_LEAST_STEP = 1e-12
_STEP_ITERATIONS = 7  # a step that needs more may have jumped to a low-voltage solution
_TURNS = 3


class Shares(NamedTuple):
    """How much of an island's demand is served, and how much of its set-points is generated."""

    load: float
    generation: float


WHOLE, NOTHING = Shares(1.0, 1.0), Shares(0.0, 0.0)


class Point(NamedTuple):
    shares: Shares
    voltage: Complexes


def served_shares(grid: Grid, load: Floats | float, generation: Floats | float) -> Floats:
    """A negative load is generation, and is curtailed with the rest of it."""
    return np.where(grid.buses.pd_mw < 0, generation, load)


def reduced(grid: Grid, network: Network, load: Floats, generation: Floats) -> Grid:
    """The grid with each bus's shares applied.

    A curtailed generator also lets its voltage go towards the slack's, since across a resistance
    a difference of voltage needs power to flow.
    """
    buses, units, rows = grid.buses, grid.generators, grid.generator_rows
    served, given = served_shares(grid, load, generation), generation[rows]
    held = np.ones(len(buses))
    held[rows[grid.running]] = units.vm[grid.running]
    let_go = (1 - given) * (held[network.reference[rows]] - units.vm) * (network.role[rows] == PV)
    return grid.with_buses(
        pd_mw=buses.pd_mw * served, qd_mvar=buses.qd_mvar * served
    ).with_generators(p_mw=units.p_mw * given, q_mvar=units.q_mvar * given, vm=units.vm + let_go)


class Island:
    """One island that has a generator, solved as if all the others were dark."""

    def __init__(self, grid: Grid, network: Network, reference: int) -> None:
        self.buses = network.reference == reference
        self._grid = grid
        self._network = replace(
            network,
            role=np.where(self.buses, network.role, ISOLATED),
            reference=np.where(self.buses, reference, -1),
        )

    def settle(self, before: Shares) -> Point | None:
        """The whole if it has a solution, or else less. None if even an idle island has none."""
        idle = self._solve(NOTHING, no_load_voltage(self._grid, self._network))
        if not idle:
            return self._solve_directly(0.0)
        most = self._advance(idle, WHOLE)
        if most.shares != WHOLE:
            most = self._solve_directly(COLLAPSED) or self._most(idle, most)
        if most.shares == WHOLE:
            wanted = self._restored(before, most)
        else:
            wanted = Shares(*(share if share == 1 else MARGIN * share for share in most.shares))
        return most if wanted == WHOLE else self._solve_near(wanted, idle, most)

    def _restored(self, before: Shares, whole: Point) -> Shares:
        """At once as far as the margin, and then by steps that a dispatch can follow."""
        beyond = Shares(*(1.0 if share == 1 else 1 / MARGIN for share in before))
        reach = self._advance(whole, beyond).shares
        pairs = zip(before, reach, strict=True)
        return Shares(*(min(1.0, max(was + PICK_UP, MARGIN * most)) for was, most in pairs))

    def _most(self, idle: Point, nose: Point) -> Point:
        """From where load and generation together meet the nose, leave short the one at fault."""
        # At the nose itself any move may fail, even of the one that is not at fault.
        inside = self._advance(idle, Shares(*(MARGIN * share for share in nose.shares)))
        for goal in inside.shares._replace(generation=1.0), inside.shares._replace(load=1.0):
            if (point := self._advance(inside, goal)).shares == goal:
                return self._advance(point, WHOLE)
        point = nose
        for _ in range(_TURNS):
            start = point.shares
            point = self._advance(point, point.shares._replace(generation=1.0))
            point = self._advance(point, point.shares._replace(load=1.0))
            if np.allclose(point.shares, start, rtol=2 * _RESOLUTION, atol=0):
                break
        return point

    def _solve_near(self, wanted: Shares, idle: Point, most: Point) -> Point:
        """From below if that way is open, since Newton's method starts badly from the nose."""
        point = self._advance(idle, wanted)
        return point if point.shares == wanted else self._advance(most, wanted)

    def _advance(self, point: Point, goal: Shares) -> Point:
        """Follow the high-voltage solution in a straight line, to the goal or to the nose."""
        start, done, step = np.array(point.shares), 0.0, 1.0
        way = np.array(goal) - start
        while point.shares != goal and step > _LEAST_STEP:
            if (step * np.abs(way) <= _RESOLUTION * np.array(point.shares)).all() and step < 1:
                break
            tried = done + step
            shares = goal if tried >= 1 else Shares(*(start + tried * way).tolist())
            if reached := self._solve(shares, point.voltage, _STEP_ITERATIONS):
                point, done = reached, tried
            else:
                step /= 2
        return point

    def _solve_directly(self, least_vm: float) -> Point | None:
        """The whole may have a sound solution to which no straight way leads from no load."""
        flow = solve_flow(self._grid, self._network)
        if flow.converged and lowest_vm(self._network, flow.voltage) >= least_vm:
            return Point(WHOLE, flow.voltage)
        return None

    def _solve(self, shares: Shares, start: Complexes, limit: int = MAX_ITERATIONS) -> Point | None:
        load, generation = (np.full(len(self.buses), share) for share in shares)
        grid = reduced(self._grid, self._network, load, generation)
        converged, _, voltage = solve_voltage(grid, self._network, start, limit)
        return Point(shares, voltage) if converged else None
