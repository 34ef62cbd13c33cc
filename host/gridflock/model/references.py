"""What a grid may lack: a bus, a line or a generator that a file refers to, or any supply."""

from flock_sim.grid import Grid
from gridflock.model.errors import InputError

_AC_ONLY = {"q": "vars", "angle": "angles", "f": "frequency"}


def missing_bus(grid: Grid, bus: int) -> str | None:
    return None if bus in grid.index else f"{grid.name} has no bus {bus}"


def missing_line(grid: Grid, bus: int, to: int, circuit: int = 1) -> str | None:
    if cause := missing_bus(grid, bus) or missing_bus(grid, to):
        return cause
    count = len(grid.branches_between(bus, to))
    if not count:
        return f"{grid.name} has no line between buses {bus} and {to}"
    if not 1 <= circuit <= count:
        have = "only circuit 1" if count == 1 else f"circuits 1 to {count}"
        return f"there is no circuit {circuit} between buses {bus} and {to}, which have {have}"
    return None


def check_supplied(grid: Grid) -> None:
    if not grid.running.any():
        raise InputError(f"{grid.name} has no generator in service, so every bus is dark")


def not_on_dc(grid: Grid, kind: str) -> str | None:
    """Why a DC bench can have no such reading."""
    lacks = _AC_ONLY.get(kind) if grid.is_dc else None
    return lacks and f"`{kind}` does not fit {grid.name}: a DC bench has no {lacks}"


def no_synchroscope(grid: Grid) -> str | None:
    """Why no breaker of the grid can wait to synchronise."""
    if grid.is_dc or not grid.droop or grid.droop.utility is None:
        return "a synchroscope needs an AC grid with a `utility` under [droop]"
    return None


def misplaced(grid: Grid, kind: str, bus: int, to: int | None, circuit: int) -> str | None:
    """Why a plant can have no such meter. One on an open line is fine, since the line may close."""
    if cause := not_on_dc(grid, kind):
        return cause
    if to is None:
        stray = f"circuit {circuit} is given, but `to` is empty" if circuit != 1 else None
        return missing_bus(grid, bus) or stray
    if kind in ("v", "angle", "f"):
        return f"`{kind}` is measured at a bus, so `to` must be empty"
    return missing_line(grid, bus, to, circuit)


def unclosable(grid: Grid, bus: int, to: int, circuit: int) -> str | None:
    """Why the line can have no breaker."""
    if cause := missing_line(grid, bus, to, circuit):
        return cause
    row = grid.branches_between(bus, to)[circuit - 1]
    if not (grid.branches.r[row] or grid.branches.x[row]):
        return "its r and x are both zero: give a closed switch an x of 1e-7"
    return None


def generator_row(grid: Grid, bus: int, circuit: int) -> int:
    """`circuit` counts the generators at the bus. Raises InputError."""
    rows = [row for row, at in enumerate(grid.generators.bus.tolist()) if at == bus]
    if not 1 <= circuit <= len(rows):
        which = f" {circuit}, but only {len(rows)}" if rows else ""
        raise InputError(missing_bus(grid, bus) or f"bus {bus} has no generator{which}")
    return rows[circuit - 1]


def generator_name(grid: Grid, row: int) -> str:
    buses = grid.generators.bus.tolist()
    if buses.count(buses[row]) == 1:
        return f"the generator at bus {buses[row]}"
    return f"generator {buses[: row + 1].count(buses[row])} at bus {buses[row]}"


def lone_buses(grid: Grid) -> set[int]:
    """Those with one generator and no load, where the injection is that generator's output."""
    buses = grid.generators.bus.tolist()
    unloaded = grid.buses.number[(grid.buses.pd_mw == 0) & (grid.buses.qd_mvar == 0)]
    return {bus for bus in unloaded.tolist() if buses.count(bus) == 1}
