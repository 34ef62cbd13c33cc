"""Puts a `Plant`, which tells only what its instruments show, behind the port."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from flock_node.standalone.following import Follower, tolerance_of
from flock_node.standalone.outputs import GeneratorOutput, settle
from flock_protocol import config
from flock_protocol.standalone import DROP, SMALL_MOVE, STUCK
from flock_sim.dc import lead_sources
from flock_sim.grid import Flags, Floats, Ints
from flock_sim.meters import Sample
from flock_sim.network import build_network
from flock_sim.plant import generator_modes
from flock_sim.readings import Reading
from gridflock.model.errors import InputError
from gridflock.model.loaded import LoadedScenario
from gridflock.model.references import generator_row, lone_buses, unclosable
from gridflock.model.text import listed, quoted
from gridflock.plants.alarms import NOT_ARMED, dispute_alarms, generator_alarms, lapse, movable
from gridflock.plants.droop_lines import DroopLines, P, Q, V
from gridflock.plants.frequency import FrequencyInstruments, by_island
from gridflock.plants.instruments import LEAST_NOISE, Instruments
from gridflock.plants.port import Command, DroopReadings, Observation, PlantPort
from gridflock.plants.public import Breaker, GeneratorStatus, Indication, Plant, SetPoint
from gridflock.plants.throttle import Throttle


class OutsidePlant(PlantPort):
    """A plant that `explains` raises its own alarm for each meter that gives no value."""

    def __init__(
        self, loaded: LoadedScenario, plant: Plant, armed: bool, explains: bool = False
    ) -> None:
        grid = self._grid = loaded.grid
        self.armed, self.real_time = armed, plant.real_time
        self._plant, self._explains = plant, explains
        self._settle_s = loaded.scenario.plant.settle_s
        self._first: list[Indication] | None = list(plant.read(0.0))
        readings = [item for item in self._first if isinstance(item, Reading)]
        self._instruments = Instruments(loaded, readings)
        self.meters, self._size_mva = self._instruments.meters, self._instruments.size_mva
        self._frequency = FrequencyInstruments(grid, max(loaded.scenario.meters.noise, LEAST_NOISE))
        self._lines, self._throttle = DroopLines(grid), Throttle(self._size_mva)
        self._control, units = loaded.scenario.control, grid.generators
        self._own_vm = units.vm.astype(float)  # the set-point that each device itself holds
        self._network = build_network(grid)
        self._modes = generator_modes(grid, self._network)
        self._present = np.column_stack([units.p_mw, units.q_mvar, units.vm]).astype(float)
        self._written: Floats = np.full(self._present.shape, np.nan)
        self._pins = self._written.copy()
        self._takes = np.ones(self._present.shape, dtype=bool)
        self._wanted = np.zeros_like(self._takes)
        spans = np.column_stack(
            [units.p_max_mw - units.p_min_mw, units.q_max_mvar - units.q_min_mvar]
        )
        tolerances = np.vectorize(tolerance_of, [float])(spans, self._size_mva).tolist()
        self._followers, lone = [Follower(pair[P]) for pair in tolerances], lone_buses(grid)
        self._outputs = [
            [GeneratorOutput(present[column], pair[column], bus in lone) for column in (P, Q)]
            for present, pair, bus in zip(
                self._present.tolist(), tolerances, units.bus.tolist(), strict=True
            )
        ]
        # Only a set-point just written is a test: a device's timer may have ended an older one.
        self._awaited_mw: dict[int, float] = {}
        self._t_s, self._moved_s, self._moved_mva, self._settling = 0.0, 0.0, 0.0, False

    def read(self, t_s: float) -> Observation:
        self._write(self._throttle.end_scan())
        items = self._first or list(self._plant.read(t_s))
        self._first, self._t_s = None, t_s
        told = self._take_states(items)
        self._settling = self._moved_mva > 0 and t_s < self._moved_s + self._settle_s
        if not self._settling:
            self._moved_mva = 0.0
        readings = [item for item in items if isinstance(item, Reading)]
        sample = self._instruments.sample(readings, self._moved_mva)
        self._frequency.take(items, self._network.live)
        self._update_outputs(told, sample)
        p_mw, q_mvar, vm = self._present.T.copy()
        on = self._modes != config.OFF
        live, closed = self._network.live, self._grid.closed
        seen = Observation(t_s, live, closed, self._modes, p_mw * on, q_mvar * on, vm, sample)
        meters = self._frequency
        if self._grid.droop:
            droop = DroopReadings(self._held(), meters.hz, meters.sigma_hz, meters.synchroscopes)
            return replace(seen, droop=droop)
        if meters.has_read:
            return replace(seen, frequency_hz=by_island(self._grid, meters.hz, meters.sigma_hz)[0])
        return seen

    def pins(self, control: str | None) -> Floats:
        modes, units = self._modes, self._grid.generators
        self._wanted = np.column_stack(
            [
                np.isin(modes, (config.HOLDS_Q, config.HOLDS_V)) & (control is not None),
                (modes == config.HOLDS_Q) & (control == "pq" and not self._grid.is_dc),
                (modes >= config.HOLDS_V) & (control == "pq"),
            ]
        )
        if self._grid.is_dc and control:
            holding = modes == config.SLACK
            stays = lead_sources(self._grid, holding) & (control == "p")
            self._wanted[:, V] = holding & ~stays
        forms = self._lines.forms & (modes != config.OFF)
        if control is not None or self._control.secondary != "none":
            self._wanted[forms] = self._lines.wanted(control)[forms]
        now = self._present.copy()
        now[:, P] = np.clip(self._at_nominal_mw(), units.p_min_mw, units.p_max_mw)
        now[:, Q] = np.clip(now[:, Q], units.q_min_mvar, units.q_max_mvar)
        # A pin stays where it was put, since moving it would configure its node anew.
        pins = np.where(np.isnan(self._pins), now, self._pins)
        self._pins = np.where(self._wanted & ~self._moves(), pins, np.nan)
        self._pins[forms, self._lines.power] = np.nan  # which the grid decides
        return self._pins

    def apply(self, commands: Iterable[Command]) -> None:
        if self.armed and not self._settling:
            self._write(filter(self._throttle.passes, commands) if self._grid.droop else commands)

    def alarms(self) -> list[str]:
        alarms = [NOT_ARMED] * (not self.armed and bool(self._wanted.any()))
        alarms += [*map(str, self._plant.alarms()), *self._instruments.alarms]
        alarms += self._frequency.alarms
        silent = [meter.describe() for meter in self._instruments.silent]
        silent += [meter.describe() for meter in self._frequency.silent]
        if silent and not self._explains:
            alarms.append(f"no value for {listed(silent)}")
        disputed = np.array([[output.is_disputed() for output in pair] for pair in self._outputs])
        alarms += dispute_alarms(self._grid, disputed)
        return alarms + generator_alarms(self._grid, *self._demands())

    def lapse(self) -> str:
        return lapse(*self._demands()) if self.armed else ""

    def _held(self) -> Floats:
        """A node is told a pin as the output too, and takes any gap between the two for droop."""
        held = np.where(np.isnan(self._written), self._present, self._written)
        pinned = np.where(np.isnan(self._pins[:, P]), self._at_nominal_mw(), self._pins[:, P])
        is_pinned = self._lines.forms & (self._wanted & ~self._moves())[:, P]
        held[:, P] = np.where(is_pinned, pinned, held[:, P])
        return held

    def _at_nominal_mw(self) -> Floats:
        hz, _ = by_island(self._grid, self._frequency.hz, self._frequency.sigma_hz)
        return self._lines.at_nominal_mw(self._present[:, P], hz[self._grid.generator_rows])

    def _demands(self) -> tuple[Flags, Flags, Ints]:
        """What the nodes would move, what the devices take, and whether they follow."""
        wanted, grid = self._wanted.copy(), self._grid
        if grid.is_dc and not grid.droop and self._control.control == "p":
            wanted[lead_sources(grid, self._modes == config.SLACK), V] = False
        return wanted, self._lines.in_effect(self._takes), self._following()

    def _write(self, commands: Iterable[Command]) -> None:
        set_points, buses = [], self._grid.generators.bus
        for command in commands:
            row, values = command.generator, (command.p_mw, command.q_mvar, command.vm)
            chosen = self._moves()[row]
            if chosen.any():
                written, held = self._lines.for_device(
                    row, np.where(chosen, values, np.nan), self._takes[row], self._own_vm[row]
                )
                self._note_move(row, held)
                p, q, vm = map(_known, written)
                bus, circuit = int(buses[row]), int((buses[: row + 1] == buses[row]).sum())
                set_points.append(SetPoint(bus, p_mw=p, q_mvar=q, vm=vm, circuit=circuit))
        if set_points:
            self._plant.apply(set_points)

    def _moves(self) -> Flags:
        """Nothing is written to a generator that is stuck: it may be its reading that is."""
        return self._wanted & movable(self._lines.in_effect(self._takes), self._following())

    def _following(self) -> Ints:
        return np.array([follower.state() for follower in self._followers], dtype=np.int64)

    def _note_move(self, row: int, values: Floats) -> None:
        before = np.where(np.isnan(self._written[row]), self._present[row], self._written[row])
        # A voltage as large as the lines' drop drives about the whole load through a grid.
        move_mva = float(np.nansum(np.abs(values - before) * (1, 1, self._size_mva / DROP)))
        if move_mva > SMALL_MOVE * self._size_mva:
            self._moved_s, self._moved_mva = self._t_s, self._moved_mva + move_mva
        self._awaited_mw[row] = values[P]
        self._written[row] = np.where(np.isnan(values), self._written[row], values)

    def _take_states(self, items: Iterable[object]) -> Floats:
        """Follow the switches. Return what the generators tell of themselves, and else NaN."""
        grid, told = self._grid, np.full_like(self._present, np.nan)
        running, breakers = grid.generators.in_service.copy(), dict[int, bool]()
        for item in items:
            if isinstance(item, Breaker):
                if cause := unclosable(grid, item.bus, item.to, item.circuit):
                    raise InputError(f"the plant gives a breaker that does not fit: {cause}")
                row = grid.branches_between(item.bus, item.to)[item.circuit - 1]
                breakers[row] = breakers.get(row, True) and bool(item.closed)
            elif isinstance(item, GeneratorStatus):
                row = generator_row(grid, item.bus, item.circuit)
                told[row] = np.array([item.p_mw, item.q_mvar, item.vm], dtype=float)
                running[row] = running[row] if item.running is None else item.running
                self._takes[row] = [kind in item.takes for kind in "pqv"]
            elif not isinstance(item, Indication):
                known = "a Reading, a Breaker or a GeneratorStatus, nor a FrequencyReading"
                known += " or a SynchroscopeReading"
                raise InputError(f"the plant's `read` gave {quoted(item)}, which is not {known}")
        closed = grid.branches.in_service.copy()
        closed[list(breakers)] = list(breakers.values())
        if (closed != grid.branches.in_service).any() or (
            running != grid.generators.in_service
        ).any():
            self._grid = grid.with_branches(in_service=closed).with_generators(in_service=running)
            self._network = build_network(self._grid)
            self._modes = generator_modes(self._grid, self._network)
        most = 1000 * self._size_mva
        return np.where(np.abs(told - (0, 0, 1)) < (most, most, 0.5), told, np.nan)

    def _update_outputs(self, told: Floats, sample: Sample) -> None:
        rows, modes = self._grid.generator_rows, self._modes
        forms = self._lines.forms
        as_set = np.where(self._moves() & ~forms[:, None], self._written, np.nan)
        metered = self._instruments.generation(sample, self._t_s)
        given = np.zeros_like(metered)
        for column, frees_from in [(P, config.SLACK), (Q, config.HOLDS_V)][: 2 - self._grid.is_dc]:
            at_bus: dict[int, list[GeneratorOutput]] = {}
            for row in np.flatnonzero(modes != config.OFF).tolist():
                output = self._outputs[row][column]
                output.told, output.as_set = _known(told[row, column]), _known(as_set[row, column])
                output.is_free = bool(forms[row] or modes[row] >= frees_from)
                at_bus.setdefault(rows[row], []).append(output)
            for bus, outputs in at_bus.items():
                total = settle(outputs, _known(metered[column, bus]), self._settling)
                given[column, bus] = np.nan if total is None else total
        self._present[:, :V] = [[output.value for output in pair] for pair in self._outputs]
        self._own_vm = np.where(np.isnan(told[:, V]), self._own_vm, told[:, V])
        told_vm = self._lines.voltage_at(self._present, told[:, V], self._takes)
        for vm in as_set[:, V], told_vm, np.where(forms, self._written[:, V], np.nan):
            self._present[:, V] = np.where(np.isnan(vm), self._present[:, V], vm)
        if not self._settling:
            self._watch_followers()
        self._instruments.add_forecasts(sample, given, self._t_s)

    def _watch_followers(self) -> None:
        """A forming generator is judged by its droop line, so not at all without a frequency."""
        meters, rows = self._frequency, self._grid.generator_rows
        hz, sigma_hz = by_island(self._grid, meters.hz, meters.sigma_hz)
        for row, (follower, at) in enumerate(zip(self._followers, rows, strict=True)):
            p, awaited_mw = self._outputs[row][P], self._awaited_mw.pop(row, np.nan)
            if self._lines.forms[row]:
                awaited_mw = self._lines.explained_mw(
                    row, awaited_mw, p.value, hz[at], sigma_hz[at]
                )
            follower.observe(p.value if p.is_seen else None, _known(awaited_mw))
            if self._lines.forms[row] and follower.state() == STUCK:
                self._written[row, P] = np.nan  # it holds some other set-point


def _known(value: float) -> float | None:
    return None if np.isnan(value) else float(value)
