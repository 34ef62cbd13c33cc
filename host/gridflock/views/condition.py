"""What is amiss in one scan. The dashboard and the report both judge by this."""

from dataclasses import dataclass

import numpy as np

from flock_protocol.commands import EXPIRY_SCANS, expiry_ms
from flock_sim.grid import Floats
from gridflock.model.record import (
    LINE_ALLOWANCE,
    POWER_ALLOWANCE,
    VOLTAGE_ALLOWANCE,
    Gaps,
    Header,
    ScanRecord,
)

_LAPSES = {
    "uncontrolled": "the nodes have no current estimate",
    "unsafe": "the optimizer's commands are refused",
    "unsupported": "the optimizer cannot dispatch this grid",
    "not converged": "the optimizer finds no dispatch",
}


@dataclass(frozen=True, slots=True)
class Condition:
    """`lapse` says why the nodes are not in control, and is empty while they are.

    `harms` are what makes low losses no saving, the worst first. The lists hold rows of the case.
    """

    lapse: str
    harms: list[str]
    old_buses: list[int]  # whose estimates are too old to act on
    buses_beyond: list[int]
    branches_beyond: list[int]
    generators_beyond: list[int]


class Judge:
    """The first release recorded no status, overload, age or unserved load.

    For its recordings, this goes by the voltages, the outputs and the count of nodes.
    """

    def __init__(self, header: Header) -> None:
        self._case = header.case
        control = header.scenario.get("control")
        scans = control.get("expiry_scans") if isinstance(control, dict) else None
        scans = scans if isinstance(scans, int) and 0 < scans < 2**31 else EXPIRY_SCANS
        self.expiry_s = expiry_ms(scans, round(min(header.scan_s, 1e9) * 1000)) / 1000

    def condition(self, scan: ScanRecord) -> Condition:
        limits, vm = self._case.buses, _numbers(scan.buses.vm)
        old = _rows(_numbers(scan.buses.estimate_age_s) >= self.expiry_s)
        buses = _rows((vm > 0) & (_excess(vm, limits.vm_min, limits.vm_max) > VOLTAGE_ALLOWANCE))
        branches = _rows(_numbers(scan.branches.loading) > 1 + LINE_ALLOWANCE)
        overloaded, generators = self._generators_beyond(scan)
        # No estimate shows what a dark bus would draw.
        demand_mw = scan.buses.load_mw if scan.summary.basis == "truth" else limits.pd_mw
        dark_load = (vm == 0) & (np.array(demand_mw, dtype=float) > 0)
        harms = {
            "the grid is dark": not (vm != 0).any(),
            "load is not served": scan.summary.unserved_mw or dark_load.any(),
            "a generator is overloaded": overloaded,
            "a limit is broken": buses or branches or set(generators) - set(overloaded),
        }
        standing = [harm for harm, stands in harms.items() if stands]
        return Condition(_lapse(scan, old), standing, old, buses, branches, generators)

    def _generators_beyond(self, scan: ScanRecord) -> tuple[list[int], list[int]]:
        """Those above their Pmax, and those beyond any limit."""
        limits, units = self._case.generators, scan.generators
        p_mw, q_mvar, running = _numbers(units.p_mw), _numbers(units.q_mvar), units.running
        margin = POWER_ALLOWANCE * min(self._case.base_mva, np.nansum(np.hypot(p_mw, q_mvar)))
        stated_mw = _numbers(units.overload_mw)
        above = np.where(
            np.isnan(stated_mw), p_mw - _numbers(limits.p_max_mw) > margin, stated_mw > 0
        )
        least_mw = np.minimum(
            _numbers(limits.p_min_mw), np.fmin(_numbers(units.available_mw), np.inf)
        )
        excess = np.fmax(least_mw - p_mw, _excess(q_mvar, limits.q_min_mvar, limits.q_max_mvar))
        working = np.array(running, dtype=bool) & (_numbers(units.vm) != 0)
        return _rows(working & above), _rows(working & (above | (excess > margin)))


def _lapse(scan: ScanRecord, old_buses: list[int]) -> str:
    """The status waits some scans before it changes. What is plain already is said at once."""
    summary = scan.summary
    if not summary.nodes_up:
        return "no node is up"
    if summary.status not in (None, "ok"):
        return _LAPSES.get(summary.status, f"the status is {summary.status}")
    return _LAPSES["uncontrolled"] if old_buses else ""


def _numbers(column: Gaps) -> Floats:
    """With NaN, which fails every comparison, for what is not known and for no limit."""
    return np.array(column, dtype=float)


def _excess(values: Floats, lows: Gaps, highs: Gaps) -> Floats:
    return np.fmax(_numbers(lows) - values, values - _numbers(highs))


def _rows(chosen: np.ndarray) -> list[int]:
    return [int(row) for row in np.flatnonzero(chosen)]
