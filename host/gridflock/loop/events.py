"""Carries out a scenario's events, and the dashboard's, on the plant and the flock."""

from collections.abc import Sequence
from dataclasses import replace

from flock_sim.meters import MeterBank
from flock_sim.plant import Plant
from flock_sim.readings import Reading
from gridflock.errors import InputError
from gridflock.readers.scenarios import check_events
from gridflock.scenario import Event
from gridflock.testbed.flock import Flock
from gridflock.testbed.layout import Layout
from gridflock.testbed.methods import check_builtin


def check_against(layout: Layout, events: Sequence[Event]) -> None:
    """Raise one InputError for all the events that this grid, these meters and nodes cannot do."""
    check_events(events, layout.grid)
    problems = []
    for event in events:
        try:
            _check(layout, event)
        except InputError as error:
            problems.append(f"{event.describe()}: {error}")
    if problems:
        raise InputError("\n".join(problems))


def _check(layout: Layout, event: Event) -> None:
    if event.do.endswith("-meter") and not _meters(layout.meters, event):
        raise InputError("there is no such meter")
    if event.do.endswith("-link") and len(_nodes(layout, event)) < 2:
        raise InputError("one node owns both buses")
    if event.estimator:
        check_builtin("estimation", event.estimator)
    if event.optimizer:
        check_builtin("dispatch", event.optimizer, ("none",))


def apply_event(event: Event, plant: Plant, bank: MeterBank, flock: Flock) -> None:
    layout, bus = flock.layout, event.bus or 0
    match event.do:
        case "kill-node":
            flock.hub.roster.set_plugged(layout.owner[bus], False)
            flock.runtime.kill_node(layout.owner[bus])
        case "start-node":
            flock.hub.roster.set_plugged(layout.owner[bus], True)
            flock.runtime.start_node(layout.owner[bus])
        case "trip-generator" | "connect-generator":
            plant.switch_generators(bus, event.do == "connect-generator")
        case "open-line" | "close-line":
            rows = layout.grid.branches_between(bus, event.to or 0)
            chosen = [rows[event.circuit - 1]] if event.circuit else rows
            plant.switch_lines(chosen, event.do == "close-line")
        case "scale-load":
            where = slice(None) if event.bus is None else layout.grid.index[bus]
            plant.load_scale[where] = event.factor
        case "bad-meter":
            bank.factor[_meters(bank.meters, event)] = event.factor
        case "drop-meter" | "restore-meter":
            bank.dropped[_meters(bank.meters, event)] = event.do == "drop-meter"
        case "restart-broker":
            flock.runtime.restart_broker()
        case _:
            _reconfigure(event, flock)


def _reconfigure(event: Event, flock: Flock) -> None:
    match event.do:
        case "cut-link":
            flock.cut.add(_nodes(flock.layout, event))
        case "restore-link":
            flock.cut.discard(_nodes(flock.layout, event))
        case "set-loss":
            flock.network = flock.network.model_copy(update={"loss": event.loss})
        case "set-method":
            keys = event.model_dump(
                include={"estimator", "optimizer", "control"}, exclude_none=True
            )
            flock.settings = replace(flock.settings, **keys)
    flock.reconfigure()


def _nodes(layout: Layout, event: Event) -> frozenset[int]:
    return frozenset(layout.owner[bus] for bus in (event.bus, event.to) if bus is not None)


def _meters(meters: Sequence[Reading], event: Event) -> list[int]:
    """With neither `kind` nor `to`, an event means every meter at its bus."""
    whole_bus = event.kind is None and event.to is None
    return [
        slot
        for slot, meter in enumerate(meters)
        if meter.bus == event.bus
        and meter.source == "real"
        and event.kind in (None, meter.kind)
        and (whole_bus or (meter.to, meter.circuit) == (event.to, event.circuit or 1))
    ]
