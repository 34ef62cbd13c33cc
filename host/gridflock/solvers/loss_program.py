"""The least-loss optimal power flow, as functions of the bus voltages with exact derivatives."""

import numpy as np

from flock_sim.dc import held_buses
from flock_sim.grid import PV, SLACK, Complexes, Floats, Grid, Ints
from flock_sim.limits import Control, bus_totals
from flock_sim.network import Network
from gridflock.solvers.interior_point import Entries

# What exceeding a limit costs, far above any marginal loss.
NETWORK_PRICE, GENERATOR_PRICE, BALANCE_PRICE = 1e4, 3e4, 1e7
# A regulating generator whose Q has run out loses its voltage, so that gives way before the Q.
REGULATED_VOLTAGE_PRICE, SETTING_PRICE = 1e6, 1e9


def typical_flow_mva(grid: Grid, network: Network) -> float:
    load = (grid.buses.pd_mw + 1j * grid.buses.qd_mvar) * network.live
    return float(np.abs(load).sum() / np.sqrt(len(load))) or grid.base_mva


class LossProgram:
    """The unknowns are the free angles and the logarithms of the free magnitudes.

    The functions are each bus's generation P, then Q, then its squared voltage, the squared
    currents or powers at the ends of rated branches, the angles that have limits, and last the
    losses. All but the angles are sums of terms Re(c * V[a] * conj(V[b])), times |V[end]|^2 for a
    branch's power, so one formula differentiates them.
    Powers are in units of a typical flow, which makes the problem the same on any MVA base.
    """

    def __init__(self, grid: Grid, network: Network, control: Control, start: Complexes) -> None:
        self._grid, self._network, size = grid, network, len(grid.buses)
        self._load = (grid.buses.pd_mw + 1j * grid.buses.qd_mvar) * network.live
        self.unit_mva = typical_flow_mva(grid, network)
        self._rated = np.flatnonzero(grid.closed & (grid.branches.rate_mva > 0))
        self._ends = network.y_from[self._rated], network.y_to[self._rated]
        self._sides = grid.from_rows[self._rated], grid.to_rows[self._rated]
        self._rating = grid.branches.rate_mva[self._rated] / grid.base_mva
        lit = grid.closed & network.live[grid.from_rows]
        self._angles = [limit for limit in grid.angle_limits if lit[limit.branch]]
        limited = [limit.branch for limit in self._angles]
        self._across = np.array([grid.from_rows[limited], grid.to_rows[limited]])
        self._held = held_buses(grid, network, control)
        turns = (network.role != SLACK) & (not grid.is_dc)
        free = np.concatenate([turns, ~self._held]) & np.tile(network.live, 2)
        self._free = np.flatnonzero(free)
        self._polar = np.concatenate([np.angle(start), np.log(np.abs(start) + ~network.live)])
        self.start = self._polar[self._free]
        self._set_bounds(control)
        self._set_terms()
        place = np.where(free, np.cumsum(free) - 1, -1)
        end, limit = np.nonzero(place[self._across] >= 0)
        first = len(self.low) - 1 - len(limited)
        self._by_angle = 1.0 - 2 * end, first + limit, place[self._across[end, limit]]
        unknowns = self._a, self._b, self._a + size, self._b + size, self._end + size
        self._places = place[np.array(unknowns)]
        self._places[-1, self._end < 0] = -1

    def _set_bounds(self, control: Control) -> None:
        grid, generators, live = self._grid, self._grid.generators, self._network.live
        q_min, q_max = generators.q_min_mvar, generators.q_max_mvar
        if control == "p":
            moves, held = self._held[grid.generator_rows], np.clip(generators.q_mvar, q_min, q_max)
            q_min, q_max = np.where(moves, q_min, held), np.where(moves, q_max, held)
        currents = np.ones(2 * len(self._rated))
        has_q = live & (not grid.is_dc)
        applies = np.concatenate([live, has_q, live & ~self._held, currents > 0, [False]])

        def bounds(p_mw: Floats, q_mvar: Floats, vm: Floats, current: float) -> Floats:
            powers = [bus_totals(grid, column) / self.unit_mva for column in (p_mw, q_mvar)]
            return np.concatenate([*powers, np.copysign(vm**2, vm), current * currents, [0]])

        low = bounds(generators.p_min_mw, q_min, grid.buses.vm_min, -np.inf)
        high = bounds(generators.p_max_mw, q_max, grid.buses.vm_max, 1)
        self.low, self.high = np.where(applies, low, -np.inf), np.where(applies, high, np.inf)
        least, most = np.radians([limit[1:] for limit in self._angles]).reshape(-1, 2).T
        self.low, self.high = np.insert(self.low, -1, least), np.insert(self.high, -1, most)
        generates = bus_totals(grid, np.ones(len(generators))) > 0
        self.price = np.full(len(self.low), NETWORK_PRICE)
        self.price[: 2 * len(live)] = np.tile(
            np.where(generates, GENERATOR_PRICE, BALANCE_PRICE), 2
        )

    def hold_settings(self) -> None:
        """Make the limits of what a dispatch sets so dear that only its consequences give way.

        Otherwise a small generator's limit, which is cheap to break, takes the blame for a voltage.
        """
        role, size = self._network.role, len(self._network.role)
        p, q, vm = self.price[: 3 * size].reshape(3, size)
        p[role != SLACK] = SETTING_PRICE
        q[(role != SLACK) & ~self._held] = SETTING_PRICE
        vm[role == PV] = REGULATED_VOLTAGE_PRICE
        vm[role == SLACK] = SETTING_PRICE

    def _set_terms(self) -> None:
        grid, size, count = self._grid, len(self._grid.buses), len(self._rated)
        y_bus, buses = self._network.y_bus.tocoo(), np.arange(size)
        power = y_bus.data.conj() * grid.base_mva / self.unit_mva
        losses = len(self.low) - 1
        terms: list[tuple[Ints, Ints, Ints, Complexes | Floats]] = [
            (y_bus.row, y_bus.row, y_bus.col, power),
            (y_bus.row + size, y_bus.row, y_bus.col, -1j * power),
            (buses + 2 * size, buses, buses, np.ones(size)),
            (np.full(len(power), losses), y_bus.row, y_bus.col, power),
            (np.full(size, losses), buses, buses, -grid.buses.gs_mw / self.unit_mva),
        ]
        each, sides = np.arange(count), self._sides
        for end, admittance in enumerate(self._ends if count else ()):
            weighted = [(side, admittance[each, side] / self._rating) for side in sides]
            rows = 3 * size + end * count + each
            terms += [(rows, a, b, y_a * y_b.conj()) for a, y_a in weighted for b, y_b in weighted]
        self._rows, self._a, self._b, self._c = map(np.concatenate, zip(*terms, strict=True))
        ends = np.full(len(self.low), -1)  # by function
        if grid.line_limit == "power":
            ends[3 * size : 3 * size + 2 * count] = np.concatenate(sides)
        self._end = ends[self._rows]

    def voltage(self, x: Floats) -> Complexes:
        polar = self._polar.copy()
        polar[self._free] = x
        angle, log_vm = polar.reshape(2, -1)
        return np.asarray(np.exp(log_vm + 1j * angle) * self._network.live)

    def generation_mva(self, voltage: Complexes) -> Complexes:
        injection = voltage * (self._network.y_bus @ voltage).conj()
        return np.asarray(injection * self._grid.base_mva + self._load)

    def values(self, x: Floats) -> Floats:
        voltage = self.voltage(x)
        generation, squared = self.generation_mva(voltage), np.abs(voltage) ** 2
        losses_mw = (generation - self._load).real.sum() - self._grid.buses.gs_mw @ squared
        generation /= self.unit_mva
        currents = [np.abs(end @ voltage / self._rating) ** 2 for end in self._ends]
        if self._grid.line_limit == "power":
            currents = [i * squared[side] for i, side in zip(currents, self._sides, strict=True)]
        angles = np.angle(voltage[self._across[0]] * voltage[self._across[1]].conj())
        parts = generation.real, generation.imag, squared, *currents, angles
        return np.concatenate([*parts, [losses_mw / self.unit_mva]])

    def derivatives(self, x: Floats, weights: Floats) -> tuple[Entries, Entries]:
        voltage = self.voltage(x)
        term = self._c * voltage[self._a] * voltage[self._b].conj()
        term *= np.where(self._end < 0, 1, np.abs(voltage[self._end]) ** 2)
        exponent = np.array([1j, -1j, 1, 1, 2])  # a term is c * exp(exponent @ its five unknowns)
        free = self._places >= 0
        which, slot = np.nonzero(free)
        signs, rows, columns = self._by_angle
        slopes = np.append((exponent[which] * term[slot]).real, signs)
        jacobian = slopes, np.append(self._rows[slot], rows), np.append(self._places[free], columns)
        one, other, slot = np.nonzero(free[:, None] & free[None, :])
        second = (exponent[one] * exponent[other] * (term * weights[self._rows])[slot]).real
        return jacobian, (second, self._places[one, slot], self._places[other, slot])
