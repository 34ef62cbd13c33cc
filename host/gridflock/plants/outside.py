"""Puts a `Plant`, which tells only what its instruments show, behind the port."""

from collections.abc import Iterable

import numpy as np

from flock_node.standalone.following import Follower, tolerance_of
from flock_node.standalone.outputs import GeneratorOutput, settle
from flock_protocol import config
from flock_protocol.standalone import DROP, SMALL_MOVE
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
from gridflock.plants.instruments import Instruments
from gridflock.plants.port import Command, Observation, PlantPort
from gridflock.plants.public import Breaker, GeneratorStatus, Plant, SetPoint

_P, _Q, _V = range(3)  # the columns of a table of generators


class OutsidePlant(PlantPort):
    """A plant that `explains` raises its own alarm for each meter that gives no value."""

    def __init__(
        self, loaded: LoadedScenario, plant: Plant, armed: bool, explains: bool = False
    ) -> None:
        grid = self._grid = loaded.grid
        self.armed, self.real_time = armed, plant.real_time
        self._plant, self._explains = plant, explains
        self._settle_s = loaded.scenario.plant.settle_s
        self._first: list[Reading | Breaker | GeneratorStatus] | None = list(plant.read(0.0))
        readings = [item for item in self._first if isinstance(item, Reading)]
        self._instruments = Instruments(loaded, readings)
        self.meters, self._size_mva = self._instruments.meters, self._instruments.size_mva
        units = grid.generators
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
        self._followers, lone = [Follower(pair[_P]) for pair in tolerances], lone_buses(grid)
        self._outputs = [
            [GeneratorOutput(present[column], pair[column], bus in lone) for column in (_P, _Q)]
            for present, pair, bus in zip(
                self._present.tolist(), tolerances, units.bus.tolist(), strict=True
            )
        ]
        # Only a set-point just written is a test: a device's timer may have ended an older one.
        self._awaited_mw: dict[int, float] = {}
        self._t_s, self._moved_s, self._moved_mva, self._settling = 0.0, 0.0, 0.0, False

    def read(self, t_s: float) -> Observation:
        items = self._first or list(self._plant.read(t_s))
        self._first, self._t_s = None, t_s
        told = self._take_states(items)
        self._settling = self._moved_mva > 0 and t_s < self._moved_s + self._settle_s
        if not self._settling:
            self._moved_mva = 0.0
        readings = [item for item in items if isinstance(item, Reading)]
        sample = self._instruments.sample(readings, self._moved_mva)
        self._update_outputs(told, sample)
        p_mw, q_mvar, vm = self._present.T.copy()
        on = self._modes != config.OFF
        live, closed = self._network.live, self._grid.closed
        return Observation(t_s, live, closed, self._modes, p_mw * on, q_mvar * on, vm, sample)

    def pins(self, control: str | None) -> Floats:
        modes, units = self._modes, self._grid.generators
        self._wanted = np.column_stack(
            [
                np.isin(modes, (config.HOLDS_Q, config.HOLDS_V)) & (control is not None),
                (modes == config.HOLDS_Q) & (control == "pq"),
                (modes >= config.HOLDS_V) & (control == "pq"),
            ]
        )
        now = self._present.copy()
        now[:, _P] = np.clip(now[:, _P], units.p_min_mw, units.p_max_mw)
        now[:, _Q] = np.clip(now[:, _Q], units.q_min_mvar, units.q_max_mvar)
        # A pin stays where it was put, since moving it would configure its node anew.
        pins = np.where(np.isnan(self._pins), now, self._pins)
        self._pins = np.where(self._wanted & ~self._moves(), pins, np.nan)
        return self._pins

    def apply(self, commands: Iterable[Command]) -> None:
        if not self.armed or self._settling:
            return
        set_points = []
        for command in commands:
            row, values = command.generator, (command.p_mw, command.q_mvar, command.vm)
            chosen = self._moves()[row]
            if chosen.any():
                self._note_move(row, np.where(chosen, values, np.nan))
                p, q, vm = (float(v) if on else None for v, on in zip(values, chosen, strict=True))
                buses = self._grid.generators.bus
                bus, circuit = int(buses[row]), int((buses[: row + 1] == buses[row]).sum())
                set_points.append(SetPoint(bus, p_mw=p, q_mvar=q, vm=vm, circuit=circuit))
        if set_points:
            self._plant.apply(set_points)

    def alarms(self) -> list[str]:
        alarms = [NOT_ARMED] * (not self.armed and bool(self._wanted.any()))
        alarms += [*map(str, self._plant.alarms()), *self._instruments.alarms]
        if self._instruments.silent and not self._explains:
            alarms.append(f"no value for {listed(m.describe() for m in self._instruments.silent)}")
        disputed = np.array([[output.is_disputed() for output in pair] for pair in self._outputs])
        alarms += dispute_alarms(self._grid, disputed)
        return alarms + generator_alarms(self._grid, self._wanted, self._takes, self._following())

    def lapse(self) -> str:
        return lapse(self._wanted, self._takes, self._following()) if self.armed else ""

    def _moves(self) -> Flags:
        """Nothing is written to a generator that is stuck: it may be its reading that is."""
        return self._wanted & movable(self._takes, self._following())

    def _following(self) -> Ints:
        return np.array([follower.state() for follower in self._followers], dtype=np.int64)

    def _note_move(self, row: int, values: Floats) -> None:
        before = np.where(np.isnan(self._written[row]), self._present[row], self._written[row])
        # A voltage as large as the lines' drop drives about the whole load through a grid.
        move_mva = float(np.nansum(np.abs(values - before) * (1, 1, self._size_mva / DROP)))
        if move_mva > SMALL_MOVE * self._size_mva:
            self._moved_s, self._moved_mva = self._t_s, self._moved_mva + move_mva
        self._awaited_mw[row] = values[_P]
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
            elif not isinstance(item, Reading):
                known = "a Reading, a Breaker or a GeneratorStatus"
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
        as_set = np.where(self._moves(), self._written, np.nan)
        metered = self._instruments.generation(sample, self._t_s)
        given = np.zeros_like(metered)
        for column, frees_from in (_P, config.SLACK), (_Q, config.HOLDS_V):
            at_bus: dict[int, list[GeneratorOutput]] = {}
            for row in np.flatnonzero(modes != config.OFF).tolist():
                output = self._outputs[row][column]
                output.told, output.as_set = _known(told[row, column]), _known(as_set[row, column])
                output.is_free = bool(modes[row] >= frees_from)
                at_bus.setdefault(rows[row], []).append(output)
            for bus, outputs in at_bus.items():
                total = settle(outputs, _known(metered[column, bus]), self._settling)
                given[column, bus] = np.nan if total is None else total
        self._present[:, :_V] = [[output.value for output in pair] for pair in self._outputs]
        for vm in as_set[:, _V], told[:, _V]:
            self._present[:, _V] = np.where(np.isnan(vm), self._present[:, _V], vm)
        for row, follower in enumerate(() if self._settling else self._followers):
            p, awaited_mw = self._outputs[row][_P], self._awaited_mw.pop(row, np.nan)
            follower.observe(p.value if p.is_seen else None, _known(awaited_mw))
        self._instruments.add_forecasts(sample, given, self._t_s)


def _known(value: float) -> float | None:
    return None if np.isnan(value) else float(value)
