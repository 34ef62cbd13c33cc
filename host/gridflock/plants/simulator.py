"""Our simulator as a plant: a power flow, noisy meters, and loads that follow a profile."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from flock_protocol import config
from flock_sim.attacks import Attacks
from flock_sim.droop.meters import FrequencyMeters
from flock_sim.droop.plant import DroopSystem, power_system
from flock_sim.grid import Floats, Grid
from flock_sim.loads import Loads
from flock_sim.meters import MeterBank, Sample
from flock_sim.network import Network
from flock_sim.plant import generator_modes
from flock_sim.readings import Reading
from flock_sim.resources import Resources, ResourceState
from gridflock.model.scenario import Event
from gridflock.plants.droop_alarms import droop_alarms
from gridflock.plants.port import (
    Command,
    DroopReadings,
    GridState,
    Observation,
    PlantPort,
    Synchroscope,
)


def observe_case(grid: Grid, network: Network, sample: Sample, t_s: float = 0.0) -> Observation:
    """Readings with the case's breakers, and its generators at their set-points."""
    units, modes = grid.generators, generator_modes(grid, network)
    outputs = units.p_mw, units.q_mvar, units.vm
    return Observation(t_s, network.live, grid.closed, modes, *outputs, sample)


class Simulator(PlantPort):
    """Unless it `sheds`, an operating point with no solution gives a flow that is not converged."""

    def __init__(
        self,
        grid: Grid,
        meters: Sequence[Reading],
        noise: float,
        seed: int,
        loads: Loads,
        sheds: bool = True,
        resources: Resources | None = None,
    ) -> None:
        self.meters = meters
        self._resources = resources = resources or Resources()
        self._system, self._loads = power_system(grid, sheds, list(resources.batteries)), loads
        self._state = ResourceState(grid, resources)
        self._bank = MeterBank(grid, meters, noise, seed)
        self._frequency = FrequencyMeters(grid, noise, seed)
        self._knobs: Floats | float = 1.0

    def read(self, t_s: float) -> Observation:
        """A generator knows the outputs that it holds, and meters those that the grid decides."""
        system, bank, state, size = (
            self._system,
            self._bank,
            self._state,
            len(self._system.grid.buses),
        )
        if self._resources:
            state.advance(t_s, system.wanted_mw)
            restricted = [*self._resources.available, *self._resources.batteries]
            system.restrict(restricted, state.low_mw, state.high_mw)
        flow = system.settle(self._loads.shares(t_s, size) * self._knobs, t_s)
        forecast = self._loads.expected_by_bus(t_s, size)
        sample = bank.read(system.grid, system.network, flow, forecast, t_s)
        seen = observe_case(system.grid, system.network, sample, t_s)
        is_metered = seen.modes >= config.SLACK
        if isinstance(system, DroopSystem):
            seen, is_metered = replace(seen, droop=self._read_droop(system)), system.grid.forming
        p_mw = np.where(is_metered, bank.jitter(flow.p_mw), flow.p_mw)
        q_mvar = np.where(seen.modes >= config.HOLDS_V, bank.jitter(flow.q_mvar), flow.q_mvar)
        supplies = state.supplies(flow.p_mw, system.grid.running)
        return replace(seen, live=flow.voltage != 0, p_mw=p_mw, q_mvar=q_mvar, supplies=supplies)

    def apply(self, commands: Iterable[Command]) -> None:
        for command in commands:
            self._system.command(command.generator, command.p_mw, command.q_mvar, command.vm)

    def truth(self) -> GridState:
        return GridState(
            self._state.as_now(self._system.grid), self._system.flow, self._system.served
        )

    def alarms(self) -> list[str]:
        return droop_alarms(self._system) if isinstance(self._system, DroopSystem) else []

    def turn_knobs(self, factors: Floats) -> None:
        self._knobs = factors

    def refusal(self, event: Event) -> str | None:
        if event.do.endswith("-meter") and not self._slots(event):
            return "there is no such meter"
        return None

    def act(self, event: Event) -> None:
        system, grid, bus = self._system, self._system.grid, event.bus or 0
        attacks = self._bank.attacks
        match event.do:
            case "trip-generator" | "connect-generator":
                system.switch_generators(bus, event.do == "connect-generator")
            case "open-line" | "close-line":
                rows = grid.branches_between(bus, event.to or 0)
                chosen = [rows[event.circuit - 1]] if event.circuit else rows
                system.switch_lines(chosen, event.do == "close-line")
            case "scale-load":
                where = slice(None) if event.bus is None else grid.index[bus]
                system.load_scale[where] = event.factor
            case "bad-meter":
                self._bank.factor[self._slots(event)] = event.factor
            case "drop-meter":
                self._bank.dropped[self._slots(event)] = True
            case "restore-meter":
                self._bank.dropped[self._slots(event)] = False
                attacks.end(self._slots(event))
            case "offset-meter":
                attacks.offset[self._slots(event)] = event.offset
            case "freeze-meter" | "replay-meter":
                attacks.replay(self._slots(event), event.length_s or 0)
            case "inject-false-data":
                row = grid.index[bus]
                attacks.vm_shift[row], attacks.va_shift_deg[row] = event.vm or 0, event.va_deg or 0
            case "reset":
                system.reset()
                self._state.reset()
                self._bank.factor[:], self._bank.dropped[:] = 1, False
                self._bank.attacks = Attacks(len(self.meters), len(grid.buses))

    def _read_droop(self, system: DroopSystem) -> DroopReadings:
        units, meters = system.grid.generators, self._frequency
        waiting = {across.bus: across for across in system.waiting.values() if across}
        shed = np.flatnonzero(system.is_short & (system.grid.buses.pd_mw > 0) & (system.served < 1))
        return DroopReadings(
            np.column_stack([units.p_mw, units.q_mvar, units.vm]),
            *meters.read(system.flow.frequency_hz),
            [Synchroscope(*meters.read_across(across)) for across in waiting.values()],
            {int(row): float(system.served[row]) for row in shed},
        )

    def _slots(self, event: Event) -> list[int]:
        return self._bank.slots(event.bus, event.kind, event.to, event.circuit or 1)
