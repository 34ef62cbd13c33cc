"""The least losses or cost that a scan allowed. It is for show: no node ever hears of it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flock_sim.grid import Grid
from gridflock.model.record import ScanRecord
from gridflock.solvers.optimizer import optimize_centrally
from gridflock.views.recording.capture import grid_at

_MATERIAL = 5e-4  # of the whole load; the losses then move by about 0.1 %
_MATERIAL_VM = 5e-4  # the same, of a source's voltage, which sags with droop and is then restored


@dataclass(slots=True, eq=False)
class OperatingPoint:
    """A stretch of scans with one optimum. Until it is solved, `fetch` gives the first of them."""

    fetch: Callable[[], ScanRecord] | None
    optimum: float | None = None  # MW, or cost an hour; None if no dispatch keeps the limits

    def solve(self, solver: Callable[[ScanRecord], float | None]) -> None:
        if fetch := self.fetch:
            self.optimum, self.fetch = solver(fetch()), None


def best_possible(grid: Grid, scan: ScanRecord) -> float | None:
    """A battery is taken to do as it did, since one scan does not tell what is best for it."""
    if not any(scan.buses.vm) or None in scan.buses.load_mw:
        return None
    try:
        best = optimize_centrally(grid_at(grid, scan), scan.summary.control, scan.summary.objective)
        return best.cost_per_h if scan.summary.objective == "cost" else best.losses_mw
    except (ValueError, ArithmeticError, RuntimeError):  # a grid that defeats it leaves a gap
        return None


class OperatingPoints:
    """Follows a run, and starts a new operating point when anything that a dispatch faces moves."""

    def __init__(self) -> None:
        self._switches: object = None
        self._loads = self._vm = np.zeros(1)
        self._current = OperatingPoint(None)

    def of(self, scan: ScanRecord, fetch: Callable[[], ScanRecord]) -> OperatingPoint:
        alive = any(scan.buses.vm) and None not in scan.buses.load_mw
        units = scan.generators
        switches = (
            scan.summary.control,
            scan.branches.closed,
            units.running,
            units.tariff_per_mwh,
            alive,
        )
        given = [
            p if charge is not None else a or 0
            for p, a, charge in zip(units.p_mw, units.available_mw, units.charge, strict=True)
        ]
        loads = np.array([*scan.buses.load_mw, *scan.buses.load_mvar, *given], dtype=float)
        with np.errstate(over="ignore"):
            moved = np.abs(loads - self._loads).sum() > _MATERIAL * np.abs(loads).sum()
        pairs = zip(units.vm, units.vm_held, strict=True)
        vm = np.array([0.0 if held is None else given or 0.0 for given, held in pairs])
        if moved or (np.abs(vm - self._vm) > _MATERIAL_VM).any() or switches != self._switches:
            self._switches, self._loads, self._vm = switches, loads, vm
            self._current = OperatingPoint(fetch)
        return self._current
