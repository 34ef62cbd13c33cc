"""Why an event or a method's name does not fit, or None if it does."""

from collections.abc import Mapping, Sequence

from flock_sim.grid import Grid
from gridflock.model.references import missing_bus, missing_line
from gridflock.model.scenario import Event
from gridflock.model.text import quoted, suggestion


def unknown_method(name: str, known: Sequence[str]) -> str | None:
    if name in known:
        return None
    return f"unknown method {quoted(name)}{suggestion(name, known)}: use one of {', '.join(known)}"


def misnamed(keys: Mapping[str, object], choices: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """For each role in a `[control]` table or an event that names no method, the cause."""
    names = {role: name for role in choices if isinstance(name := keys.get(role), str)}
    return {role: why for role in names if (why := unknown_method(names[role], choices[role]))}


def misfit(event: Event, grid: Grid) -> str | None:
    if event.do == "scale-load" and (event.factor or 0) < 0:
        return "a load cannot be scaled by a negative factor"
    if event.bus is None:
        return None
    if event.to is None:
        if cause := missing_bus(grid, event.bus):
            return cause
        if event.do.endswith("-generator") and event.bus not in grid.generators.bus:
            return f"bus {event.bus} has no generator"
        return "`circuit` is given, but not `to`" if event.circuit else None
    if event.do.endswith("-link"):  # nodes that heal a gap talk with no line between them
        same = "a link joins two different buses" if event.bus == event.to else None
        return missing_bus(grid, event.bus) or missing_bus(grid, event.to) or same
    if event.kind in ("v", "angle"):
        return f"`{event.kind}` is measured at a bus, so it takes no `to`"
    if cause := missing_line(grid, event.bus, event.to, event.circuit or 1):
        return cause
    parallel = grid.branches_between(event.bus, event.to)
    rows = [parallel[event.circuit - 1]] if event.circuit else parallel
    if event.do == "close-line" and not all(grid.branches.r[rows] + 1j * grid.branches.x[rows]):
        return "its r and x are both zero: give a closed switch an x of 1e-7"
    return None
