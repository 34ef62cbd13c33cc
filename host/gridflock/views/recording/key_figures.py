"""The figures at the head of a report."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from flock_sim.grid import Grid
from gridflock.model.record import OFF_NOMINAL_HZ, ScanRecord
from gridflock.model.wording import Wording, hertz, money
from gridflock.views.condition import Condition
from gridflock.views.plots.run_history import History

_UNKNOWN = "not known"
_HOUR_S = 3600


class KeyFigure(NamedTuple):
    name: str
    value: str
    remark: str = ""
    is_bad: bool = False


def key_figures(history: History, last: ScanRecord, end: Condition, grid: Grid) -> list[KeyFigure]:
    wording, errors = Wording(grid), history.column("max_vm_error")
    errors = errors[~np.isnan(errors)]
    error = wording.voltage().text(float(np.median(errors)), 2) if len(errors) else "none"
    return [
        *(_costs if last.summary.objective == "cost" else _losses)(history, last, end, wording),
        *_frequency(history, last, grid),
        *_resources(history, wording),
        _control(history, last, end),
        _shortfall("Load not served at the end", history, "unserved_mw", wording),
        _shortfall("Generators' overload at the end", history, "overload_mw", wording),
        _age(last, end),
        KeyFigure("Median worst voltage error", error),
        _nodes(last),
        KeyFigure("Messages between nodes", f"{int(history.column('messages').sum()):,}"),
    ]


def _power(value_mw: float, largest_mw: float, wording: Wording) -> str:
    factor, unit, _ = wording.power(largest_mw)
    return "none" if np.isnan(value_mw) else f"{factor * value_mw:.4g} {unit}"


def _losses(
    history: History, last: ScanRecord, end: Condition, wording: Wording
) -> list[KeyFigure]:
    losses_mw = history.column("losses_mw")
    first, final, best = (
        _power(value_mw, np.fmax.reduce(losses_mw), wording)
        for value_mw in (losses_mw[0], losses_mw[-1], history.optimum[-1])
    )
    doubts = [f"no saving: {harm}" for harm in end.harms[:1]]
    doubts += ["from an old estimate"] * bool(end.old_buses and last.summary.basis == "estimate")
    return [
        KeyFigure("Losses at the start", first),
        KeyFigure("Losses at the end", final, "; ".join(doubts), bool(doubts)),
        KeyFigure("Best possible at the end", best),
    ]


def _costs(history: History, last: ScanRecord, end: Condition, wording: Wording) -> list[KeyFigure]:
    costs, doubt = history.column("cost_per_h"), "".join(f"no saving: {h}" for h in end.harms[:1])
    total, final, best = (
        _UNKNOWN if np.isnan(value) else money(float(value))
        for value in (costs.sum() * history.scan_s / _HOUR_S, costs[-1], history.optimum[-1])
    )
    return [
        KeyFigure("Cost of the run", total),
        KeyFigure("Cost an hour at the end", final, doubt, bool(doubt)),
        KeyFigure("Best possible at the end", best),
    ]


def _frequency(history: History, last: ScanRecord, grid: Grid) -> list[KeyFigure]:
    if not any(history.islands):
        return []
    values_hz, final_hz = history.column("frequency_hz"), last.summary.frequency_hz
    low_hz, high_hz = np.fmin.reduce(values_hz), np.fmax.reduce(values_hz)
    remarks = [] if np.isnan(low_hz) else [f"{hertz(low_hz)} to {hertz(high_hz)} Hz in the run"]
    nominal_hz = grid.droop.frequency_hz if grid.droop else np.nan
    off = sum(abs((i.frequency_hz or np.nan) - nominal_hz) > OFF_NOMINAL_HZ for i in last.islands)
    if off and len(last.islands) > 1:
        remarks.append(f"off nominal in {off} of {len(last.islands)} islands")
    value = _UNKNOWN if final_hz is None else f"{hertz(final_hz)} Hz"
    return [KeyFigure("Frequency at the end", value, "; ".join(remarks), bool(off))]


def _resources(history: History, wording: Wording) -> list[KeyFigure]:
    figures, curtailed_mw = [], history.column("curtailed_mw")
    if not np.isnan(curtailed_mw).all():
        lost, whole = np.nansum(curtailed_mw), np.nansum(history.of_generators["available_mw"])
        lost_mwh = lost * history.scan_s / _HOUR_S
        share = f"{100 * lost / whole:.1f} % of what was available" if whole else ""
        figures.append(
            KeyFigure("Energy curtailed", _power(lost_mwh, lost_mwh, wording) + "h", share)
        )
    if not np.isnan(charge := 100 * history.column("mean_charge")).all():
        span = f"{np.nanmin(charge):.0f} % to {np.nanmax(charge):.0f} % in the run"
        figures.append(KeyFigure("Charge at the end", f"{charge[-1]:.0f} %", span))
    return figures


def _control(history: History, last: ScanRecord, end: Condition) -> KeyFigure:
    status, lapses = last.summary.status, int(history.lapsed.sum())
    if end.lapse and status in (None, "ok"):
        status = "not in control"
    remark = f"not in control in {lapses:,} of {len(history.lapsed):,} scans" if lapses else ""
    if end.harms and status == "ok":
        return KeyFigure("Status at the end", "in control", f"but {end.harms[0]}", True)
    return KeyFigure("Status at the end", status or _UNKNOWN, remark, bool(end.lapse))


def _shortfall(name: str, history: History, column: str, wording: Wording) -> KeyFigure:
    """A shortfall that has passed by the end is named too."""
    values_mw = history.column(column)
    final_mw, most_mw = values_mw[-1], np.fmax.reduce(values_mw)
    remark = ""
    if most_mw > 0:
        scans = f"{int((values_mw > 0).sum()):,} of {len(values_mw):,} scans"
        remark = f"up to {_power(most_mw, most_mw, wording)}, in {scans}"
    value = _UNKNOWN if np.isnan(final_mw) else _power(final_mw, most_mw, wording)
    return KeyFigure(name, value, remark, bool(final_mw > 0))


def _age(last: ScanRecord, end: Condition) -> KeyFigure:
    name, age_s = "Age of the estimate at the end", last.summary.estimate_age_s
    if age_s is None:
        return KeyFigure(name, _UNKNOWN if any(last.buses.vm_estimate) else "no estimate")
    old = bool(end.old_buses)
    return KeyFigure(name, f"{age_s:g} s", "too old to act on" * old, old)


def _nodes(last: ScanRecord) -> KeyFigure:
    nodes, words = last.nodes, {True: "unplugged", False: "not heard", None: "down"}
    down = Counter(
        "starting" if node["starting"] else words[node["unplugged"]]
        for node in nodes.rows()
        if not node["up"]
    )
    remark = ", ".join(f"{count} {word}" for word, count in sorted(down.items()))
    value = f"{last.summary.nodes_up} of {len(nodes)}"
    return KeyFigure("Nodes up at the end", value, remark, bool(down))
