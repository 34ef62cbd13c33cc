"""The physical grid under droop: each island has its own frequency, and no slack."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flock_sim.droop.island import DroopIsland, Equilibrium, Start
from flock_sim.droop.newton import Circuit
from flock_sim.droop.protection import Outcome, Protection, Relief, is_carried
from flock_sim.droop.sync_check import (
    VOLTAGE_PU,
    Across,
    Breaker,
    across,
    island_side,
    voltage_window,
)
from flock_sim.grid import Floats, Grid, Ints
from flock_sim.network import build_network, grid_at, with_drawn_loads
from flock_sim.plant import PowerSystem
from flock_sim.powerflow import Flow, branch_flows, no_load_angles, stored_voltage
from flock_sim.shedding import WHOLE

PICK_UP = 0.1  # of a bus's load, restored in each scan
_WARM_ITERATIONS = 6  # a warm start that needs more may have jumped to a low-voltage solution
_SHED = {Relief.SHED_FOR_P, Relief.SHED_FOR_Q, Relief.SHED_FOR_COLLAPSE}


class DroopSystem(PowerSystem):
    """`network` is at each island's frequency, while `grid` keeps the nominal reactances.

    `reliefs` is what protection is doing. `waiting` has the breakers that have been asked to close,
    and what the sync-check relay saw across each at the last `settle`. The utility's voltage
    `is_out_of_reach` if the sources' limits keep a breaker open. `is_short` marks the buses of the
    islands that shed load for want of active power.
    """

    def _start(self) -> None:
        size = len(self._case.buses)
        self.flow = self._dark_flow()
        self._stops = np.zeros(len(self._case.generators), dtype=np.int64)
        self._phase = np.zeros(size)  # of each bus against the utility, in radians
        self._t_s: float | None = None
        self._circuits: list[Circuit] = []
        self.reliefs: set[Relief] = set()
        self.reset()
        self.settle()
        self._t_s = None
        self.reset()

    def reset(self) -> None:
        super().reset()
        self.waiting: dict[Breaker, Across | None] = {}
        self._ceiling = np.ones(len(self._case.buses))
        self._given = np.ones(len(self._case.generators))

    @property
    def wanted_mw(self) -> Floats:
        return np.asarray(super().wanted_mw * self._given)

    def switch_lines(self, rows: Sequence[int], closed: bool) -> None:
        for row in rows:
            self._ask(Breaker(row), closed)
        if not closed:
            super().switch_lines(rows, closed)

    def switch_generators(self, bus: int, running: bool) -> None:
        assert self._case.droop
        is_utility = bus == self._case.droop.utility
        if is_utility:
            self._ask(Breaker(), running)
        if not (is_utility and running):
            super().switch_generators(bus, running)

    def settle(self, load_share: float | np.ndarray = 1.0, t_s: float = 0.0) -> Flow:
        """Solve every island, and close the breakers that may close."""
        elapsed_s, self._t_s = t_s - (t_s if self._t_s is None else self._t_s), t_s
        self._close_unchecked(load_share)
        # Set-points arrive early in a scan and switches move at its end, so the frequency since the
        # last scan is the new one, unless a switch has moved.
        before, has_switched = self.flow, self._switched
        ceiling, causes = self._ceiling, self.reliefs & _SHED
        self._solve(load_share, ceiling, causes)
        self._turn(before if has_switched else self.flow, elapsed_s)
        while self._check_sync(elapsed_s):
            self._close_unchecked(load_share)
            self._solve(load_share, ceiling, causes)
            self._turn(self.flow, 0)
        return self.flow

    def _ask(self, breaker: Breaker, to_close: bool) -> None:
        if to_close:
            self.waiting.setdefault(breaker, None)
        else:
            self.waiting.pop(breaker, None)

    def _close(self, breaker: Breaker) -> None:
        assert self._case.droop
        del self.waiting[breaker]
        if breaker.branch is None:
            super().switch_generators(self._case.droop.utility or 0, True)
        else:
            super().switch_lines([breaker.branch], True)

    def _close_unchecked(self, load_share: float | np.ndarray) -> None:
        """Close, in the order of asking, each breaker that joins no live island to the utility."""
        for breaker in list(self.waiting):
            grid = self._now(load_share)
            rows = grid.generator_rows[grid.running & grid.forming]
            formed = np.isin(grid.island, grid.island[rows[self.flow.voltage[rows] != 0]])
            if island_side(grid, breaker, formed) is None:
                self._close(breaker)

    def _check_sync(self, elapsed_s: float) -> bool:
        """Read across each waiting breaker, and close the first that may. True if one did."""
        grid, flow = self.grid, self.flow
        self.is_out_of_reach = False
        phasors = np.abs(flow.voltage) * np.exp(1j * self._phase)
        for breaker, before in self.waiting.items():
            bus = island_side(grid, breaker, flow.voltage != 0)
            if bus is not None and flow.frequency_hz is not None:
                now = self.waiting[breaker] = across(grid, breaker, bus, phasors, flow.frequency_hz)
                window_pu = voltage_window(grid, flow.voltage, now, before)
                self.is_out_of_reach |= abs(now.vm) > window_pu > VOLTAGE_PU
                if not now.permits(elapsed_s if before else 0, window_pu):
                    continue
            self._close(breaker)
            return True
        return False

    def _turn(self, since: Flow, elapsed_s: float) -> None:
        """Move each island's angles on by its slip. The utility's own angle is 0."""
        assert self._case.droop
        if since.frequency_hz is not None:
            slip_hz = np.nan_to_num(since.frequency_hz - self._case.droop.frequency_hz)
            phase = self._phase + 2 * np.pi * slip_hz * elapsed_s
            phase[self.grid.generator_rows[self.grid.running & self.grid.is_utility]] = 0
            self._phase = phase[self.network.reference] + np.angle(self.flow.voltage)

    def _solve(self, load_share: float | np.ndarray, ceiling: Floats, causes: set[Relief]) -> None:
        grid = self._now(load_share)
        if self._switched:
            self._switched, self._nominal = False, build_network(grid)
            reference = self._nominal.reference
            self._circuits = [
                Circuit(grid, reference == row, row) for row in np.unique(reference[reference >= 0])
            ]
            flat = np.exp(1j * no_load_angles(grid, self._nominal))
            stored = stored_voltage(grid, self._nominal)
            self._cold = [flat] if grid.is_dc or np.allclose(flat, stored) else [stored, flat]
        running = grid.generators.in_service & self._nominal.live[grid.generator_rows]
        if (running != grid.generators.in_service).any():
            grid = grid.with_generators(in_service=running)
        self.reliefs, settled = set(), []
        self.is_short = np.zeros(len(grid.buses), dtype=bool)
        for circuit in self._circuits:
            island = DroopIsland(grid, circuit)
            point, reliefs = self._settle_island(island, ceiling[circuit.rows], causes)
            self.reliefs |= reliefs
            self.is_short[circuit.rows] = Relief.SHED_FOR_P in reliefs
            if not point and self._sheds and self._restart(island.formers):
                return self._solve(load_share, ceiling, causes)
            settled += [(island, point)] if point else []
        return self._gather(grid, settled)

    def _restart(self, sources: Ints) -> bool:
        """Tripped sources come back with the case's Q and voltage, and set to draw no power.

        Their set-points may be what tripped them, and no node commands a dark island. Return
        whether these are new.
        """
        units, p_mw = self._case.generators, np.maximum(self._set_points[0, sources], 0)
        first = np.array([p_mw, units.q_mvar[sources], units.vm[sources]])
        is_new = bool((self._set_points[:, sources] != first).any())
        self._set_points[:, sources] = first
        return is_new

    def _settle_island(self, island: DroopIsland, ceiling: Floats, causes: set[Relief]) -> Outcome:
        """Load that was shed comes back by steps, under the alarm of what shed it."""
        rows, last = island.circuit.rows, self.flow.voltage
        starts = [Start(voltage[rows]) for voltage in self._cold]
        if last[rows].all():
            starts.insert(0, Start(last[rows], self._stops[island.formers], _WARM_ITERATIONS))
        if not self._sheds:
            point = island.solve(WHOLE, starts) if island.can_balance else None
            return Outcome(point if point and is_carried(point) else None, frozenset())
        point, reliefs = Protection(island, starts).settle()
        if point and (island.served(point.shares) > ceiling)[ceiling < 1].any():
            stepped = DroopIsland(island.grid, island.circuit)
            stepped.ceiling = ceiling
            less, others = Protection(stepped, [point.start, *starts]).settle()
            if less:
                island.ceiling = ceiling
                return Outcome(less, others | (reliefs & _SHED or causes))
        return Outcome(point, reliefs)

    def _gather(self, grid: Grid, settled: list[tuple[DroopIsland, Equilibrium]]) -> None:
        assert grid.droop
        size, units = len(grid.buses), grid.generators
        voltage, speed = np.zeros(size, dtype=complex), np.ones(size)
        self.served, self._given = np.zeros(size), np.zeros(len(units))
        output = np.zeros(len(units), dtype=complex)
        for island, point in settled:
            rows = island.circuit.rows
            voltage[rows], speed[rows] = point.voltage, point.speed
            self.served[rows] = island.served(point.shares)
            self._given[island.followers] = island.given(point.shares)
            output[island.formers], self._stops[island.formers] = point.output_mva, point.stops
        output += (units.p_mw + 1j * units.q_mvar) * self._given
        # What is left beyond a limit is rounding.
        p_mw, q_mvar = (
            np.where(grid.droop.forms, np.minimum(part, np.maximum(most, 0)), part)
            for part, most in ((output.real, units.p_max_mw), (output.imag, units.q_max_mvar))
        )
        lit = voltage != 0
        is_shed = (
            lit & (grid.buses.pd_mw >= 0) & ((grid.buses.pd_mw + 1j * grid.buses.qd_mvar) != 0)
        )
        self._ceiling = np.where(is_shed, np.minimum(self.served + PICK_UP + 1e-12, 1), 1)
        is_nominal = (speed == 1).all()
        self.network = self._nominal if is_nominal else build_network(grid_at(grid, speed))
        self.grid = with_drawn_loads(grid, voltage, speed)
        self.flow = Flow(
            bool((lit == self._nominal.live).all()),
            max((point.iterations for _, point in settled), default=0),
            voltage,
            p_mw,
            q_mvar,
            *branch_flows(grid, self.network, voltage),
            None if grid.is_dc else np.where(lit, speed * grid.droop.frequency_hz, np.nan),
        )

    def _now(self, load_share: float | np.ndarray) -> Grid:
        """A restriction moves a generator's limits, and not only its set-point."""
        grid, (rows, low_mw, high_mw) = super()._now(load_share), self._restricted
        units = grid.generators
        low, high = units.p_min_mw.copy(), units.p_max_mw.copy()
        forms = grid.forming[rows]
        low[rows], high[rows] = np.where(forms, [low_mw, high_mw], [low[rows], high[rows]])
        return replace(grid, generators=replace(units, p_min_mw=low, p_max_mw=high))

    def _dark_flow(self) -> Flow:
        grid = self._case
        voltage, branches = (
            np.zeros(len(grid.buses), complex),
            np.zeros(len(grid.branches), complex),
        )
        idle = np.zeros(len(grid.generators))
        return Flow(False, 0, voltage, idle, idle, branches, branches)


def power_system(grid: Grid, sheds: bool = True, followers: Sequence[int] = ()) -> PowerSystem:
    return (DroopSystem if grid.droop else PowerSystem)(grid, sheds, followers)
