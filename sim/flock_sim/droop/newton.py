"""Newton's method on one island, with its generators' total P as one more unknown."""

from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from flock_sim.droop.frequency import Governors
from flock_sim.droop.voltage import Regulators
from flock_sim.grid import Complexes, Flags, Floats, Grid, Ints
from flock_sim.network import at_speed, branches_at, impedance_load_at, pi_sections
from flock_sim.powerflow import DENSE_UP_TO, STEP_TOLERANCE

_NUDGE = 1e-6  # of the speed, for the slope by it
_LONGEST_STEP = 0.7  # radians, or of the logarithm of a voltage


class Demand(NamedTuple):
    """By bus, in per unit: what is drawn at any voltage, and what impedances draw at 1 p.u."""

    power: Complexes
    impedance: Complexes


class Solution(NamedTuple):
    voltage: Complexes
    total: float  # of the generators' P, on AC
    unmet: Floats  # of the power that governs the voltage, at the buses where that is held
    iterations: int


class Circuit:
    """One island's buses and closed branches, in its own numbering. `rows` are the grid's."""

    def __init__(self, grid: Grid, buses: Flags, reference: int) -> None:
        self.rows, self.is_dc = np.flatnonzero(buses), grid.is_dc
        self.local: Ints = np.cumsum(buses) - 1
        self.reference = int(self.local[reference])
        own, every = grid.closed & buses[grid.from_rows], grid.branches
        self._branches = replace(
            every, **{f.name: getattr(every, f.name)[own] for f in fields(every)}
        )
        start, end = self.local[grid.from_rows[own]], self.local[grid.to_rows[own]]
        self._near, self._far = np.concatenate([start, end]), np.concatenate([end, start])
        self._shunt = (grid.buses.gs_mw + 1j * grid.buses.bs_mvar)[buses] / grid.base_mva

    def solve(
        self,
        demand: Demand,
        governors: Governors | None,
        regulators: Regulators,
        stops: Ints,
        start: Solution,
        limit: int,
    ) -> Solution | None:
        """With each generator kept at its stop, or on its line. DC has no `governors`."""
        size, held = len(self.rows), regulators.held(stops)
        is_free, part = np.isnan(held), 1 if self.is_dc else 1j
        vm, va = np.where(is_free, np.abs(start.voltage), held), np.angle(start.voltage)
        system = _Equations(self._near, self._far, is_free, None if self.is_dc else self.reference)
        total, speed, largest = start.total, 1.0, np.inf

        def on_bus(values: Floats) -> Floats:
            return np.asarray(np.bincount(regulators.bus, values, size), dtype=float)

        for iteration in range(limit + 1):
            voltage = vm * np.exp(1j * va)
            output, slope = regulators.on_lines(stops, vm)
            given = part * on_bus(output) - demand.power
            if governors:
                p, p_slope, speed, speed_slope = governors.share(total)
                given = given + on_bus(p)
            power, terms = self._drawn(voltage, speed, demand.impedance)
            if largest < STEP_TOLERANCE:
                return Solution(voltage, total, ((power - given) / part).real, iteration)
            by_total = np.zeros(size, dtype=complex)
            if governors:
                by_total -= on_bus(p_slope)
                if speed_slope:
                    nudged = self._drawn(voltage, speed + _NUDGE, demand.impedance)[0]
                    by_total += (nudged - power) * speed_slope / _NUDGE
            mutual = _summed(self._near, terms, size)
            by_angle = np.concatenate([-1j * terms, 1j * mutual])
            by_log_vm = np.concatenate([terms, 2 * power - mutual - part * on_bus(slope) * vm])
            try:
                step, more = system.step(by_angle, by_log_vm, by_total, given - power)
            except (RuntimeError, np.linalg.LinAlgError):
                return None
            longest = np.abs(step).max()
            largest = max(longest, abs(more) / max(abs(total), 1))
            if not largest < 1e6:
                return None
            damping = _LONGEST_STEP / max(longest, _LONGEST_STEP)
            va, vm = va + damping * step[0], vm * (1 + damping * step[1])
            total += damping * more
        return None

    def _drawn(
        self, voltage: Complexes, speed: float, impedance: Complexes
    ) -> tuple[Complexes, Complexes]:
        """What the network and the impedance loads draw at each bus, and the mutual terms of it."""
        sections = pi_sections(branches_at(self._branches, speed), self._branches.in_service)
        mutual = np.concatenate([sections.y_ft, sections.y_tf])
        level = np.concatenate([sections.level_from, sections.level_to])
        near, far = voltage[self._near], voltage[self._far]
        # From differences: across a closed switch, Y V would be lost in rounding.
        current = _summed(self._near, mutual * (far - near) + level * near, len(voltage))
        shunt = self._shunt.real - 1j * at_speed(self._shunt.imag, speed)
        own = (shunt + impedance_load_at(impedance, speed)) * np.abs(voltage) ** 2
        return voltage * current.conj() + own, near * (mutual * far).conj()


class _Equations:
    """The usual Jacobian, bordered by the total's column and the reference's balance of P.

    The border is eliminated apart, since its dense column would spoil a sparse ordering. With no
    `reference` the grid is DC, and has only a balance of P at each bus whose voltage is free.
    """

    def __init__(self, near: Ints, far: Ints, is_free: Flags, reference: int | None) -> None:
        size = len(is_free)
        turns = np.zeros(size, dtype=bool) if reference is None else np.arange(size) != reference
        self._unknown = np.array([turns, is_free])
        self._balanced = self._unknown[::-1] if reference is None else self._unknown
        self._count, self._reference = int(self._unknown.sum()), reference
        row_of, column_of = np.full((2, 2, size), -1)
        row_of[self._balanced] = column_of[self._unknown] = np.arange(self._count)
        if reference is not None:
            row_of[0, reference] = self._count
        row, column = (np.concatenate([ends, np.arange(size)]) for ends in (near, far))
        rows = row_of[[0, 0, 1, 1]][:, row].ravel()
        columns = column_of[[0, 1, 0, 1]][:, column].ravel()
        self._inner = (rows >= 0) & (rows < self._count) & (columns >= 0)
        self._border = (rows == self._count) & (columns >= 0)
        self._places = rows[self._inner], columns[self._inner]
        self._border_columns = columns[self._border]

    def step(
        self, by_angle: Complexes, by_log_vm: Complexes, by_total: Complexes, mismatch: Complexes
    ) -> tuple[Floats, float]:
        """A row of changes to the angles and one of relative ones to the voltages; the total's."""
        entries = np.concatenate([by_angle.real, by_log_vm.real, by_angle.imag, by_log_vm.imag])
        sides = [np.array([side.real, side.imag])[self._balanced] for side in (mismatch, by_total)]
        solved, more = self._solve(entries[self._inner], np.transpose(sides)), 0.0
        if self._reference is not None:
            through = entries[self._border] @ solved[self._border_columns]
            at = self._reference
            more = (mismatch[at].real - through[0]) / (by_total[at].real - through[1])
        step = np.zeros(self._unknown.shape)
        step[self._unknown] = solved[:, 0] - more * solved[:, 1]
        return step, float(more)

    def _solve(self, entries: Floats, sides: Floats) -> Floats:
        count, (rows, columns) = self._count, self._places
        if count <= DENSE_UP_TO:
            dense = np.bincount(rows * count + columns, entries, count**2).reshape(count, count)
            return np.asarray(np.linalg.solve(dense, sides), dtype=float)
        sparse = csc_array((entries, self._places), (count, count))
        return np.asarray(splu(sparse, "MMD_AT_PLUS_A", 0.01, relax=1, panel_size=1).solve(sides))


def _summed(rows: Ints, values: Complexes, size: int) -> Complexes:
    return np.asarray(
        np.bincount(rows, values.real, size) + 1j * np.bincount(rows, values.imag, size)
    )
