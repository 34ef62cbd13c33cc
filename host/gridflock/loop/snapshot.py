"""One scan as observers get it, and the record that every view and the result are drawn from."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from flock_protocol.config import SLACK
from flock_sim.dc import lead_sources
from flock_sim.grid import Flags, Floats, Grid, Ints
from flock_sim.limits import loads_mva, overloads_mw
from flock_sim.powerflow import Flow
from flock_sim.readings import Reading
from flock_sim.resources import Supply
from gridflock.loop.frequency import islands_of
from gridflock.model.record import Nodes, ScanRecord
from gridflock.model.results import Traffic
from gridflock.model.scenario import Event, Network
from gridflock.model.settings import Settings
from gridflock.model.text import encodable
from gridflock.plants.port import DroopReadings, GridState

_AS_THEY_ARE = (
    "scan",
    "t_s",
    "basis",
    "status",
    "armed",
    "solve_s",
    "estimate_iterations",
    "dispatch_iterations",
)


@dataclass(frozen=True)
class Note:
    """A line of the log. An `event` is one that was applied to the run."""

    t_s: float
    level: Literal["event", "info", "alarm"]
    text: str
    event: Event | None = None


@dataclass(frozen=True)
class NodeState:
    """`board` is a board's kind or a runtime's name."""

    node: int
    up: bool
    name: str = ""
    board: str = ""
    emulated: bool = True
    parent: int | None = None
    stands_in_for: Sequence[int] = ()
    behind: int | None = None  # scans since the one that it last reported
    free_heap: int | None = None
    rssi_dbm: int | None = None
    error: str = ""
    dropped: int = 0  # frames that it refused
    unplugged: bool = False  # on purpose, as against not heard
    starting: bool = False  # plugged in just now, and not yet up

    @property
    def wards(self) -> Sequence[int]:
        """The first release's name, which observers may use."""
        return self.stands_in_for


@dataclass(frozen=True, eq=False)
class Estimate:
    """Each bus's latest estimate, in the grid's order. NaN where there is none."""

    vm: Floats
    va_deg: Floats
    vm_std: Floats
    va_std_deg: Floats
    age_s: Floats  # since the readings that it rests on


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One scan. It is never changed afterwards, so it may be handed to another thread.

    `grid` has the loads, switches and set-points at the moment of the readings, and `flow` the
    voltages and powers then: the plant's truth, or with the `basis` "estimate" the nodes' belief.
    `set_points` are the commands that came back, by generator row: (MW, MVAr, p.u.).
    `solve_s` is the time until the last node reported, or None if some had not by the next scan.
    """

    scan: int
    t_s: float
    basis: Literal["truth", "estimate"]
    grid: Grid
    flow: Flow
    served: Floats  # each bus's share of its load
    modes: Ints  # each generator's, in the protocol's codes
    status: str  # what the run's would be, if it ended here
    reason: str
    estimate: Estimate
    set_points: Mapping[int, tuple[float, float, float]]
    nodes: Sequence[NodeState]
    traffic: Traffic
    estimate_iterations: int
    dispatch_iterations: int
    solve_s: float | None
    excluded: Sequence[Reading]
    rests_on_pseudo: Sequence[Reading]
    settings: Settings
    network: Network
    cut_links: Sequence[tuple[int, int]]
    alarms: Sequence[str]  # those that stand
    notes: Sequence[Note]  # since the last snapshot
    prices: Mapping[int, float] = field(default_factory=dict)  # per MWh, by bus row
    supplies: Mapping[int, Supply] = field(default_factory=dict)  # by generator row
    droop: DroopReadings | None = None
    armed: bool = True  # whether the set-points reach the plant

    @property
    def max_vm_error(self) -> float | None:
        return self.record.summary.max_vm_error

    @property
    def unserved_mw(self) -> Floats:
        """Each bus's load that is dark or shed. With no truth, a dark bus's is not known."""
        demand = self.grid.buses.pd_mw if self.basis == "truth" else np.nan
        return np.where(self.served < 1, np.maximum(demand, 0) * (1 - self.served), 0.0)

    @cached_property
    def record(self) -> ScanRecord:
        tables = {"buses": _buses, "generators": _generators, "branches": _branches}
        islands = islands_of(GridState(self.grid, self.flow, self.served))
        frequency_hz = islands[0].frequency_hz if islands else None
        return ScanRecord.model_validate(
            {name: table(self) for name, table in tables.items()}
            | {
                "summary": _summary(self) | {"frequency_hz": frequency_hz},
                "islands": islands,
                "synchroscopes": _synchroscopes(self),
                "nodes": _nodes(self.nodes),
                "excluded": self.excluded,
                "rests_on_pseudo": self.rests_on_pseudo,
                "cut_links": self.cut_links,
                "alarms": [encodable(text) for text in self.alarms],
                "log": [_log_entry(note) for note in self.notes],
            },
            from_attributes=True,
        )


def _known(values: Floats | Sequence[float]) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in np.asarray(values).tolist()]


def _summary(snapshot: Snapshot) -> dict[str, Any]:
    live, vm = snapshot.flow.voltage != 0, np.abs(snapshot.flow.voltage)
    errors = np.abs(snapshot.estimate.vm - vm) if snapshot.basis == "truth" else np.empty(0)
    cost = snapshot.grid.cost_per_h(snapshot.flow.p_mw)
    curtailed = [s.curtailed_mw for s in snapshot.supplies.values() if s.curtailed_mw is not None]
    charges = [s.charge for s in snapshot.supplies.values() if s.charge is not None]
    figures = {
        "losses_mw": snapshot.flow.losses_mw,
        "cost_per_h": np.nan if cost is None else cost,
        "min_price_per_mwh": min(snapshot.prices.values(), default=np.nan),
        "max_price_per_mwh": max(snapshot.prices.values(), default=np.nan),
        "curtailed_mw": sum(curtailed) if curtailed else np.nan,
        "mean_charge": np.mean(charges) if charges else np.nan,
        "load_mw": (snapshot.grid.buses.pd_mw * snapshot.served)[live].sum(),
        "unserved_mw": snapshot.unserved_mw.sum(),
        "overload_mw": overloads_mw(snapshot.grid, snapshot.flow).sum(),
        "estimate_age_s": np.fmax.reduce(snapshot.estimate.age_s, initial=np.nan),
        "min_vm": np.fmin.reduce(vm[live], initial=np.nan),  # these pass over NaN
        "max_vm": np.fmax.reduce(vm[live], initial=np.nan),
        "max_vm_error": np.fmax.reduce(errors, initial=np.nan),
    }
    return {
        **{name: getattr(snapshot, name) for name in _AS_THEY_ARE},
        **{
            name: getattr(snapshot.settings, name)
            for name in ("estimator", "optimizer", "control", "objective")
        },
        **asdict(snapshot.traffic),
        **dict(zip(figures, _known(list(figures.values())), strict=True)),
        "nodes_up": sum(node.up for node in snapshot.nodes),
        "alarms": len(snapshot.alarms),
        "packet_loss": snapshot.network.loss,
        "secondary": snapshot.settings.secondary if snapshot.grid.droop else None,
    }


def _buses(snapshot: Snapshot) -> dict[str, Any]:
    buses, voltage, estimate = snapshot.grid.buses, snapshot.flow.voltage, snapshot.estimate
    frequency_hz = np.nan if snapshot.flow.frequency_hz is None else snapshot.flow.frequency_hz
    return {
        "bus": buses.number.tolist(),
        "vm": _known(np.abs(voltage)),
        "va_deg": _known(np.angle(voltage, deg=True)),
        "vm_estimate": _known(estimate.vm),
        "va_estimate_deg": _known(estimate.va_deg),
        "vm_std": _known(estimate.vm_std),
        "va_std_deg": _known(estimate.va_std_deg),
        "load_mw": _known(buses.pd_mw),
        "load_mvar": _known(buses.qd_mvar),
        "unserved_mw": _known(snapshot.unserved_mw),
        "estimate_age_s": _known(estimate.age_s),
        "price_per_mwh": [snapshot.prices.get(row) for row in range(len(buses))],
        "frequency_hz": _known(np.where(voltage != 0, frequency_hz, np.nan)),
    }


def _generators(snapshot: Snapshot) -> dict[str, Any]:
    grid, flow = snapshot.grid, snapshot.flow
    commands = np.full((len(grid.generators), 3), np.nan)
    for row, set_point in snapshot.set_points.items():
        commands[row] = set_point
    supplies = [snapshot.supplies.get(row, Supply()) for row in range(len(commands))]
    held = np.full_like(commands, np.nan)
    if grid.droop and snapshot.droop:
        forming = grid.droop.forms & grid.running
        held[forming] = snapshot.droop.set_points[forming]
    return {
        "generator": list(range(1, len(commands) + 1)),
        "bus": grid.generators.bus.tolist(),
        "running": grid.running.tolist(),
        "p_mw": _known(flow.p_mw),
        "q_mvar": _known(flow.q_mvar),
        "vm": _known(np.abs(flow.voltage[grid.generator_rows])),
        "p_set_mw": _known(commands[:, 0]),
        "q_set_mvar": _known(commands[:, 1]),
        "vm_set": _known(commands[:, 2]),
        "slack": _slacks(grid, snapshot.modes).tolist(),
        "overload_mw": _known(overloads_mw(grid, flow)),
        "available_mw": [supply.available_mw for supply in supplies],
        "curtailed_mw": [supply.curtailed_mw for supply in supplies],
        "tariff_per_mwh": [supply.price_per_mwh for supply in supplies],
        "charge": [supply.charge for supply in supplies],
        "p_held_mw": _known(held[:, 0]),
        "q_held_mvar": _known(held[:, 1]),
        "vm_held": _known(held[:, 2]),
    }


def _slacks(grid: Grid, modes: Ints) -> Flags:
    """Those that give whatever the others leave. Under droop, that mode only pins an angle."""
    slack: Flags = modes >= SLACK
    if grid.is_dc:
        slack = lead_sources(grid, slack)
        return slack & (grid.droop.vm_per_mva == 0) if grid.droop else slack
    return slack & grid.is_utility if grid.droop else slack


def _synchroscopes(snapshot: Snapshot) -> list[dict[str, Any]]:
    names = "slip_hz", "vm_difference", "angle_deg"
    return [
        {"bus": int(snapshot.grid.buses.number[scope.bus])}
        | dict(zip(names, _known([scope.slip_hz, scope.vm, scope.angle_deg]), strict=True))
        for scope in (snapshot.droop.synchroscopes if snapshot.droop else ())
    ]


def _branches(snapshot: Snapshot) -> dict[str, Any]:
    grid, flow = snapshot.grid, snapshot.flow
    lit = (flow.voltage[grid.from_rows] != 0) & (flow.voltage[grid.to_rows] != 0)
    with np.errstate(all="ignore"):  # a dark line, or one with no limit, has no loading
        loading = np.where(lit, loads_mva(grid, flow), np.nan) / grid.branches.rate_mva
    return {
        "bus": grid.branches.from_bus.tolist(),
        "to": grid.branches.to_bus.tolist(),
        "circuit": [grid.circuit_of(row) for row in range(len(grid.branches))],
        "closed": grid.closed.tolist(),
        "p_mw": _known(flow.s_from.real),
        "q_mvar": _known(flow.s_from.imag),
        "losses_mw": _known((flow.s_from + flow.s_to).real),
        "loading": _known(loading),
    }


def _nodes(nodes: Sequence[NodeState]) -> dict[str, Any]:
    stand_ins = {absent: node.node for node in nodes for absent in node.stands_in_for}
    rows: list[dict[str, Any]] = [vars(n) | {"stand_in": stand_ins.get(n.node)} for n in nodes]
    columns = {name: [row[name] for row in rows] for name in Nodes.model_fields}
    return columns | {key: list(map(encodable, columns[key])) for key in ("name", "board", "error")}


def _log_entry(note: Note) -> dict[str, Any]:
    event = note.event and note.event.model_dump(exclude_none=True)
    return {"t_s": note.t_s, "level": note.level, "text": encodable(note.text), "event": event}
