"""Turns what the loop shows into the JSON form, and a recorded case back into a grid."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime
from functools import lru_cache
from importlib.metadata import version
from pathlib import PurePath
from typing import Any

import numpy as np

from flock_sim import grid as tables
from flock_sim.grid import Floats, Grid
from gridflock.jsonable import jsonable
from gridflock.loop.snapshot import NodeState, Note, Opening, Snapshot
from gridflock.recording.schema import Case, Header, Nodes, Scan, Table
from gridflock.scenario import Scenario

# numpy would take an empty column for floats.
_KINDS = {"bus": np.int64, "from_bus": np.int64, "to_bus": np.int64, "in_service": np.bool_}


def header_of(opening: Opening) -> Header:
    grid, scenario = opening.grid, opening.scenario
    case = jsonable(grid)
    case["name"] = _unicode(grid.name)
    case["buses"]["name"] = [_unicode(name) for name in grid.buses.name] or [""] * len(grid.buses)
    return Header(
        gridflock=version("gridflock"),
        started=datetime.now(UTC).isoformat(timespec="seconds"),
        runtime=opening.runtime,
        seed=scenario.seed,
        scan_s=scenario.scan_s,
        scenario=_without_folders(scenario),
        case=Case.model_validate(case),
        owner=[opening.owner[bus] for bus in grid.buses.number.tolist()],
    )


def grid_of(case: Case) -> Grid:
    buses: dict[str, Any] = _arrays(case.buses) | {"name": tuple(case.buses.name)}
    return Grid(
        case.name,
        case.base_mva,
        tables.Buses(**buses),
        tables.Generators(**_arrays(case.generators)),
        tables.Branches(**_arrays(case.branches)),
    )


def grid_at(grid: Grid, scan: Scan) -> Grid:
    """The case with a scan's loads, switches and generation."""
    units, own = scan.generators, grid.generators
    vm = np.array(units.vm)
    return (
        grid.with_buses(pd_mw=np.array(scan.buses.load_mw), qd_mvar=np.array(scan.buses.load_mvar))
        .with_branches(in_service=np.array(scan.branches.closed, dtype=bool))
        .with_generators(
            in_service=np.array(units.running, dtype=bool),
            p_mw=np.where(vm > 0, units.p_mw, own.p_mw),
            q_mvar=np.where(vm > 0, units.q_mvar, own.q_mvar),
            vm=np.where(vm > 0, vm, own.vm),
        )
    )


@lru_cache(maxsize=1)  # up to three observers ask for the same one
def scan_of(snapshot: Snapshot) -> Scan:
    return Scan.model_validate(
        {
            "summary": _summary(snapshot),
            "buses": _buses(snapshot),
            "generators": _generators(snapshot),
            "branches": _branches(snapshot),
            "nodes": _nodes(snapshot.nodes),
            "excluded": jsonable(snapshot.excluded),
            "cut_links": snapshot.cut_links,
            "alarms": [_unicode(text) for text in snapshot.alarms],
            "log": [_log_line(note) for note in snapshot.notes],
        }
    )


def _without_folders(scenario: Scenario) -> dict[str, Any]:
    """A recording gets passed on, and should not tell where its author keeps things."""
    keys = scenario.model_dump(mode="python", exclude_none=True)
    places = [(keys, "case"), (keys, "areas"), (keys["load"], "profile")]
    for table, key in [*places, (keys["meters"], "file"), (keys["meters"], "forecast")]:
        if key in table:
            table[key] = _unicode(PurePath(table[key]).name)
    return keys


def _unicode(text: str) -> str:
    """A file's name may hold bytes that are not text, which JSON cannot carry."""
    return text.encode(errors="replace").decode()


def _arrays(table: Table) -> dict[str, Any]:
    arrays = {}
    for name, column in vars(table).items():
        unlimited = -math.inf if "_min" in name else math.inf
        values = [unlimited if value is None else value for value in column]
        arrays[name] = np.array(values, _KINDS.get(name))
    return arrays


def _rounded(values: Floats | Sequence[float | None]) -> list[float | None]:
    """Eight digits are more than a board has, and halve a recording."""
    plain = np.asarray(values, dtype=float).tolist()
    return [float(f"{value:.8g}") if math.isfinite(value) else None for value in plain]


def _summary(snapshot: Snapshot) -> dict[str, Any]:
    live = snapshot.flow.voltage != 0
    vm = np.abs(snapshot.flow.voltage[live])
    figures = {
        "losses_mw": snapshot.flow.losses_mw,
        "load_mw": snapshot.grid.buses.pd_mw[live].sum(),
        "min_vm": vm.min() if len(vm) else None,
        "max_vm": vm.max() if len(vm) else None,
        "max_vm_error": snapshot.max_vm_error,
        "solve_s": snapshot.solve_s,
    }
    return {
        "scan": snapshot.scan,
        "t_s": snapshot.t_s,
        **dict(zip(figures, _rounded(list(figures.values())), strict=True)),
        "nodes_up": sum(node.up for node in snapshot.nodes),
        "alarms": len(snapshot.alarms),
        **jsonable(snapshot.traffic),
        "estimate_iterations": snapshot.estimate_iterations,
        "dispatch_iterations": snapshot.dispatch_iterations,
        "packet_loss": snapshot.network.loss,
        "estimator": snapshot.settings.estimator,
        "optimizer": snapshot.settings.optimizer,
        "control": snapshot.settings.control,
    }


def _buses(snapshot: Snapshot) -> dict[str, Any]:
    buses, voltage, estimate = snapshot.grid.buses, snapshot.flow.voltage, snapshot.estimate
    return {
        "bus": buses.number.tolist(),
        "vm": _rounded(np.abs(voltage)),
        "va_deg": _rounded(np.angle(voltage, deg=True)),
        "vm_estimate": _rounded(estimate.vm),
        "va_estimate_deg": _rounded(estimate.va_deg),
        "vm_std": _rounded(estimate.vm_std),
        "va_std_deg": _rounded(estimate.va_std_deg),
        "load_mw": _rounded(np.nan_to_num(buses.pd_mw)),
        "load_mvar": _rounded(np.nan_to_num(buses.qd_mvar)),
    }


def _generators(snapshot: Snapshot) -> dict[str, Any]:
    grid, flow = snapshot.grid, snapshot.flow
    commands = np.full((len(grid.generators), 3), np.nan)
    for row, set_point in snapshot.set_points.items():
        commands[row] = set_point
    return {
        "generator": list(range(1, len(commands) + 1)),
        "bus": grid.generators.bus.tolist(),
        "running": grid.running.tolist(),
        "p_mw": _rounded(flow.p_mw),
        "q_mvar": _rounded(flow.q_mvar),
        "vm": _rounded(np.abs(flow.voltage[grid.generator_rows])),
        "p_set_mw": _rounded(commands[:, 0]),
        "q_set_mvar": _rounded(commands[:, 1]),
        "vm_set": _rounded(commands[:, 2]),
    }


def _branches(snapshot: Snapshot) -> dict[str, Any]:
    grid, flow = snapshot.grid, snapshot.flow
    with np.errstate(all="ignore"):  # a dark line, or one with no limit, has no loading
        ends = flow.s_from / flow.voltage[grid.from_rows], flow.s_to / flow.voltage[grid.to_rows]
        loading = np.abs(ends).max(axis=0) / grid.branches.rate_mva
    return {
        "bus": grid.branches.from_bus.tolist(),
        "to": grid.branches.to_bus.tolist(),
        "circuit": [grid.circuit_of(row) for row in range(len(grid.branches))],
        "closed": grid.closed.tolist(),
        "p_mw": _rounded(flow.s_from.real),
        "q_mvar": _rounded(flow.s_from.imag),
        "losses_mw": _rounded((flow.s_from + flow.s_to).real),
        "loading": _rounded(loading),
    }


def _nodes(nodes: Sequence[NodeState]) -> dict[str, Any]:
    guardians = {ward: node.node for node in nodes for ward in node.wards}
    rows: list[dict[str, Any]] = [vars(n) | {"stand_in": guardians.get(n.node)} for n in nodes]
    columns = {name: [row[name] for row in rows] for name in Nodes.model_fields}
    return columns | {key: list(map(_unicode, columns[key])) for key in ("name", "board", "error")}


def _log_line(note: Note) -> dict[str, Any]:
    event = note.event and note.event.model_dump(exclude_none=True)
    return {"t_s": note.t_s, "level": note.level, "text": _unicode(note.text), "event": event}
