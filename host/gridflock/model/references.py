"""What a grid may lack: a bus or a line that a file refers to, or any supply."""

from flock_sim.grid import Grid
from gridflock.model.errors import InputError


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
