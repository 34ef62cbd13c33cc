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

    `harms` are what makes low losses no saving, the worst first. `limit` says which is broken, if
    that is the last of them. The lists hold rows of the case.
    """

    lapse: str
    harms: list[str]
    limit: str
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
        overloaded, sides = self._generators_beyond(scan)
        # No estimate shows what a dark bus would draw.
        demand_mw = scan.buses.load_mw if scan.summary.basis == "truth" else limits.pd_mw
        dark_load = (vm == 0) & (np.array(demand_mw, dtype=float) > 0)
        limit = self._describe(scan, buses, branches, sides)
        harms = {
            "the grid is dark": not (vm != 0).any(),
            "load is not served": scan.summary.unserved_mw or dark_load.any(),
            "a generator is overloaded": overloaded,
            "a limit is broken": limit,
        }
        standing = [harm for harm, stands in harms.items() if stands]
        generators = sorted([*overloaded, *sides])
        return Condition(_lapse(scan, old), standing, limit, old, buses, branches, generators)

    def _describe(
        self, scan: ScanRecord, buses: list[int], branches: list[int], sides: dict[int, str]
    ) -> str:
        """The first of these rows' limits."""
        case, lines = self._case, scan.branches
        if buses:
            row = buses[0]
            is_low = (scan.buses.vm[row] or 0) < (case.buses.vm_min[row] or 0)
            side = "below its Vmin" if is_low else "above its Vmax"
            first = f"bus {case.buses.number[row]} is {side}"
        elif branches:
            first = f"line {lines.bus[branches[0]]}-{lines.to[branches[0]]} is overloaded"
        elif sides:
            first = f"the generator at bus {case.generators.bus[min(sides)]} is {sides[min(sides)]}"
        else:
            return ""
        return first + ", among others" * (len(buses) + len(branches) + len(sides) > 1)

    def _generators_beyond(self, scan: ScanRecord) -> tuple[list[int], dict[int, str]]:
        """Those above their Pmax, and for the others that are beyond a limit, which it is."""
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
        excesses = {
            "above its Qmax": q_mvar - _numbers(limits.q_max_mvar),
            "below its Qmin": _numbers(limits.q_min_mvar) - q_mvar,
            "below its Pmin": least_mw - p_mw,
        }
        working = np.array(running, dtype=bool) & (_numbers(units.vm) != 0)
        return _rows(working & above), {
            row: side
            for side, excess in excesses.items()
            for row in _rows(working & ~above & (excess > margin))
        }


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
