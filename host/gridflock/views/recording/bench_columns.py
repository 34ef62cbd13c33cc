"""A scan's rows in a bench's own units, for the report's tables and the CSV files."""

import math
from collections.abc import Iterator
from typing import Any

from flock_sim.grid import Grid
from gridflock.model.record import ScanRecord
from gridflock.model.wording import Unit, Wording

Row = dict[str, Any]

_VOLTAGES = "vm", "vm_estimate", "vm_std", "vm_set", "vm_held", "vm_difference"
_NAMED = "bus", "to"


def applies(column: str, grid: Grid) -> bool:
    """A DC grid has no angles, vars or frequency."""
    return not (grid.is_dc and column.endswith(("_deg", "var", "_hz")))


def bench_rows(scan: ScanRecord, table: str, wording: Wording, power: Unit) -> Iterator[Row]:
    """A converted column ends in its new unit, as in `p_kw` and `vm_v`."""
    vm = dict(zip(scan.buses.bus, scan.buses.vm, strict=True))
    for row in getattr(scan, table).rows():
        shown = converted(row, wording, power)
        if table == "branches":
            shown["current_a"] = _scaled(_current(row, vm[row["bus"]]), wording.current(row["bus"]))
        yield shown


def converted(row: Row, wording: Wording, power: Unit) -> Row:
    """Voltages are converted only in the row of a bus, since each has its own base."""
    shown: Row = {}
    for key, value in row.items():
        stem, _, ending = key.rpartition("_")
        if ending in ("mw", "mvar"):
            unit = power if ending == "mw" else power.reactive
            shown[f"{stem}_{unit.symbol.lower()}"] = _scaled(value, unit)
        elif key in _VOLTAGES:
            shown[f"{key}_v"] = _scaled(value, wording.voltage(row["bus"]))
        else:
            shown[key] = value
        if key in _NAMED and wording.names:
            shown[f"{key}_name"] = wording.names.get(value, "")
    return shown


def _current(branch: Row, vm: float | None) -> float | None:
    """At the end where the flow is measured, in MVA at 1 p.u."""
    if vm is None or branch["p_mw"] is None or branch["q_mvar"] is None:
        return None
    return math.hypot(branch["p_mw"], branch["q_mvar"]) / vm if vm else 0.0


def _scaled(value: float | None, unit: Unit) -> float | None:
    """To the eight digits that a recording has."""
    return value and float(f"{value * unit.factor:.8g}")
