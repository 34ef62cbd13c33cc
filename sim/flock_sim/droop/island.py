"""One island's droop power flow, with each generator within its limits if that can be."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from flock_sim.droop.frequency import Governors
from flock_sim.droop.newton import Circuit, Demand, Solution
from flock_sim.droop.voltage import Regulators
from flock_sim.grid import Complexes, Floats, Grid, Ints
from flock_sim.shedding import Shares

_ITERATIONS = 15
_ROUNDS = 60  # of moving generators to and from their limits
_FREE_ROUNDS = 12  # after these a generator leaves a limit only once more, which ends any cycle
_RETREATS = 2
_LOWEST_VM, _HIGHEST_VM = 0.5, 2.0  # p.u.; a solution beyond them is none that a grid could hold


class Start(NamedTuple):
    voltage: Complexes
    stops: Ints | None = None
    iterations: int = _ITERATIONS


class Strain(NamedTuple):
    """How far a total is above its most and below its least, as shares of the rating."""

    short: float = -np.inf
    spare: float = -np.inf

    @classmethod
    def of(cls, total: float, least: float, most: float) -> "Strain":
        sizes = [abs(bound) for bound in (most, least) if 0 < abs(bound) < np.inf]
        rating = min(sizes[0] if sizes else 1, most - least) or 1
        return cls((total - most) / rating, (least - total) / rating)


class Equilibrium(NamedTuple):
    """A solution. The outputs are those of the island's `formers`, in MW and MVAr."""

    shares: Shares
    voltage: Complexes
    stops: Ints
    speed: float
    output_mva: Complexes
    p: Strain
    q: Strain
    iterations: int

    @property
    def start(self) -> Start:
        return Start(self.voltage, self.stops)


class DroopIsland:
    """`formers` are the rows of its running generators that form the grid, or are the utility.

    No bus is served more than its `ceiling`, whatever the shares.
    """

    def __init__(self, grid: Grid, circuit: Circuit) -> None:
        assert grid.droop
        self.grid, self.circuit, droop, units = grid, circuit, grid.droop, grid.generators
        self.ceiling: Floats = np.ones(len(circuit.rows))
        inside = grid.running & np.isin(grid.generator_rows, circuit.rows)
        self.formers = rows = np.flatnonzero(inside & grid.forming)
        self.followers = np.flatnonzero(inside & ~grid.forming)
        self._bus = circuit.local[grid.generator_rows]
        self._utility = ~droop.forms[rows]
        self._low = np.where(self._utility, -np.inf, [units.p_min_mw[rows], units.q_min_mvar[rows]])
        self._high = np.where(self._utility, np.inf, [units.p_max_mw[rows], units.q_max_mvar[rows]])
        self._low = np.minimum(self._low, self._high)
        self.can_balance = bool((self._high[0] > self._low[0]).any())
        self._set_controls()

    def lower_minimum(self, of_q: bool) -> bool:
        """Let the generators go down to no P, or absorb the Q that they could give, if not yet."""
        row = int(of_q)
        lowest = np.minimum(self._low[row], -np.abs(self._high[row]) if of_q else 0)
        is_lower = bool((lowest < self._low[row]).any())
        self._low[row] = lowest
        self._set_controls()
        return is_lower

    def served(self, shares: Shares) -> Floats:
        """Of each bus's load. A negative load is generation, and is curtailed with the rest."""
        is_negative = self.grid.buses.pd_mw[self.circuit.rows] < 0
        return np.where(is_negative, shares.generation, np.minimum(self.ceiling, shares.load))

    def given(self, shares: Shares) -> Floats:
        """Of each follower's set-points. One that draws power is shed as load."""
        return np.where(self.grid.generators.p_mw[self.followers] < 0, *shares)

    def demand(self, shares: Shares) -> Demand:
        buses, units, rows = self.grid.buses, self.grid.generators, self.circuit.rows
        served = self.served(shares) / self.grid.base_mva
        impedance = self.grid.impedance_mva[rows] * served
        power = (buses.pd_mw + 1j * buses.qd_mvar)[rows] * served - impedance
        output = (units.p_mw + 1j * units.q_mvar)[self.followers] * self.given(shares)
        np.subtract.at(power, self._bus[self.followers], output / self.grid.base_mva)
        return Demand(power, impedance)

    def solve(self, shares: Shares, starts: Iterable[Start]) -> Equilibrium | None:
        """From the first of the starts that leads to a solution."""
        with np.errstate(all="ignore"):
            return next(filter(None, (self._solve(shares, start) for start in starts)), None)

    def _set_controls(self) -> None:
        grid, rows, base = self.grid, self.formers, self.grid.base_mva
        assert grid.droop
        units, droop, low, high = grid.generators, grid.droop, self._low / base, self._high / base
        wanted = np.clip(np.array([units.p_mw[rows], units.q_mvar[rows]]) / base, low, high)
        self._governors = None
        if not grid.is_dc:
            gain = droop.frequency_hz / base / np.where(self._utility, 1, droop.hz_per_mw[rows])
            self._governors = Governors(wanted[0], low[0], high[0], gain, self._utility)
        slope, row = droop.vm_per_mva[rows] * ~self._utility * base, int(not grid.is_dc)
        gain = np.divide(1, slope, out=np.zeros(len(rows)), where=slope > 0)
        bus, size, vm = self._bus[rows], len(self.circuit.rows), units.vm[rows]
        held = np.zeros(size)
        held[bus[gain == 0]] = vm[gain == 0]  # as in any power flow, a bus's last generator decides
        vm = np.where(gain == 0, held[bus], vm)
        self._regulators = Regulators(bus, size, wanted[row], vm, gain, low[row], high[row])

    def _solve(self, shares: Shares, start: Start) -> Equilibrium | None:
        """Solve, move the generators that call for it to or from a limit, and solve again."""
        regulators, demand = self._regulators, self.demand(shares)
        stops = np.zeros(len(self.formers), dtype=np.int64)
        if start.stops is not None and not start.stops.all():
            limit = np.where(start.stops > 0, regulators.high, regulators.low)
            stops = start.stops * np.isfinite(limit)

        def solve(stops: Ints, near: Solution, limit: int = _ITERATIONS) -> Solution | None:
            return self.circuit.solve(demand, self._governors, regulators, stops, near, limit)

        total = float((demand.power + demand.impedance).real.sum())
        voltage = start.voltage * np.exp(-1j * np.angle(start.voltage[self.circuit.reference]))
        found = solve(stops, Solution(voltage, total, np.zeros(0), 0), start.iterations)
        iterations, retreats, has_left = 0, 0, np.zeros(len(stops), dtype=bool)
        for turn in range(_ROUNDS):
            if not found:
                break
            iterations, vm = iterations + found.iterations, np.abs(found.voltage)
            output = regulators.outputs(stops, vm, found.unmet)
            wanted, excess = regulators.next_stops(stops, vm, output)
            if turn >= _FREE_ROUNDS:
                kept = np.where(has_left & (stops != 0), stops, wanted)
                wanted = wanted if kept.all() else kept
                has_left |= (stops != 0) & (wanted == 0)
            if (wanted == stops).all():
                is_sound = vm.min() > _LOWEST_VM and vm.max() < _HIGHEST_VM
                return self._point(shares, found, stops, output, iterations) if is_sound else None
            near, found = found, solve(wanted, found)
            while not found and retreats < _RETREATS:
                # Those that are furthest beyond their limits may be what drove the others there.
                stopped = (stops == 0) & (wanted != 0)
                lesser = stopped & (excess < np.median(excess[stopped] if stopped.any() else 0))
                if not lesser.any():
                    break
                wanted, retreats = np.where(lesser, 0, wanted), retreats + 1
                found = solve(wanted, near)
            stops = wanted
        return None

    def _point(
        self, shares: Shares, found: Solution, stops: Ints, output: Floats, iterations: int
    ) -> Equilibrium:
        regulators, governors = self._regulators, self._governors
        strain = Strain.of(output.sum(), regulators.low.sum(), regulators.high.sum())
        speed, output_pu, strains = 1.0, output + 0j, (strain, Strain())
        if governors:
            p, _, speed, _ = governors.share(found.total)
            output_pu = p + 1j * output
            strains = Strain.of(found.total, governors.least, governors.most), strain
        output_mva = output_pu * self.grid.base_mva
        return Equilibrium(shares, found.voltage, stops, speed, output_mva, *strains, iterations)
