"""A recording as one HTML page, with its figures inside and no script."""

import base64
import json
from collections.abc import Collection, Iterable, Sequence
from functools import partial
from html import escape
from os import PathLike
from pathlib import Path
from string import Template

import numpy as np

from flock_sim.grid import Floats, Grid
from gridflock.files.output import check_export, exported
from gridflock.model.record import LISTS, LogEntry, ScanRecord
from gridflock.model.text import listed
from gridflock.model.wording import Wording
from gridflock.views.condition import Condition, Judge
from gridflock.views.plots.history import history_svg, voltage_map_svg
from gridflock.views.plots.run_history import History
from gridflock.views.recording.bench_columns import applies, bench_rows, converted
from gridflock.views.recording.capture import grid_at, grid_of
from gridflock.views.recording.key_figures import KeyFigure, key_figures
from gridflock.views.recording.optimum import OperatingPoint, OperatingPoints, best_possible
from gridflock.views.recording.reader import Recording

_SOLVED_BUSES = 2000  # optima times buses: a run whose loads never rest gets a sample of optima
_MOST_LOG_LINES = 2000
_OF_GENERATORS = "p_mw", "available_mw", "tariff_per_mwh", "charge", "p_held_mw"
_WHERE_THEY_APPLY = (
    "price_per_mwh", "available_", "curtailed_", "tariff_per_mwh", "charge", "frequency_hz",
    "p_held_", "q_held_", "vm_held",
)  # fmt: skip
_BAD = " class='bad'"


def write_report(recording: Recording, path: str | PathLike[str]) -> None:
    """Write a page that needs no other file and no internet."""
    check_export(Path(path))
    header, grid, last = recording.header, grid_of(recording.header.case), recording[-1]
    judge, wording = Judge(header), Wording(grid)
    (history, log), end = _read(recording, grid, judge), judge.condition(last)
    facts = (
        f"{len(grid.buses)} buses, {len(last.nodes)} nodes on the {header.runtime} runtime. "
        f"{len(recording):,} scans, one every {header.scan_s:g} s, with seed {header.seed}. "
        f"Recorded {header.started} by gridflock {header.gridflock}."
    ) + " Voltages, powers and losses are the nodes' estimate." * (last.summary.basis == "estimate")
    facts += " Volts are between lines, and powers are of all three phases." * (
        wording.is_bench and grid.phases == 3
    )
    whole = partial(_whole, last, grid)
    warnings = [*recording.warnings, *_verdict(end)]
    warnings += (f"Alarm at the end: {wording.sentence(text)}" for text in last.alarms)
    voltages = voltage_map_svg(grid_at(grid, last), np.array(last.buses.vm, dtype=float))
    unserved = [row for row, lost_mw in enumerate(last.buses.unserved_mw) if lost_mw]
    page = Template(Path(__file__).with_name("report.html").read_text("utf-8")).substitute(
        name=escape(grid.name),
        facts=escape(facts),
        warnings="".join(f"<p class='warning'>{escape(text)}</p>" for text in warnings),
        figures="".join(map(_card, key_figures(history, last, end, grid))),
        history=base64.b64encode(history_svg(history, grid)).decode(),
        voltages=base64.b64encode(voltages).decode(),
        caveat=escape(wording.sentence(_caveat(last, end))),
        log=_log(log, wording),
        scenario=escape(json.dumps(header.scenario, indent=2, ensure_ascii=False)),
        generators=whole("generators", end.generators_beyond),
        islands="".join(_section(last, wording, name) for name in LISTS if getattr(last, name)),
        buses=whole("buses", {*end.buses_beyond, *end.old_buses, *unserved}),
        branches=whole("branches", end.branches_beyond),
        nodes=whole("nodes", {row for row, up in enumerate(last.nodes.up) if not up}),
    )
    with exported(Path(path)) as file:
        file.write(page.encode(errors="replace"))


def _read(recording: Recording, grid: Grid, judge: Judge) -> tuple[History, list[LogEntry]]:
    summaries, generation, stretches, troubles, log = [], [], [], [], []
    operating_points, islands, synchroscopes = OperatingPoints(), [], []
    for index, scan in enumerate(recording):
        summaries.append(scan.summary)
        generation.append(np.array([getattr(scan.generators, n) for n in _OF_GENERATORS], float))
        stretches.append(operating_points.of(scan, partial(recording.__getitem__, index)))
        condition = judge.condition(scan)
        troubles.append((bool(condition.harms), bool(condition.lapse), bool(condition.old_buses)))
        log += scan.log
        islands.append(scan.islands)
        synchroscopes.append(scan.synchroscopes)
    events = sorted({line.t_s for line in log if line.event})
    optima, (harmed, lapsed, old) = _optima(stretches, grid), np.array(troubles).T
    scan_s = recording.header.scan_s
    of_generators = dict(zip(_OF_GENERATORS, np.swapaxes(generation, 0, 1), strict=True))
    history = History(
        summaries,
        optima,
        of_generators,
        events,
        harmed,
        lapsed,
        old,
        scan_s,
        islands,
        synchroscopes,
    )
    return history, log


def _optima(by_scan: Sequence[OperatingPoint], grid: Grid) -> Floats:
    distinct = list(dict.fromkeys(by_scan))
    count = int(np.clip(_SOLVED_BUSES // len(grid.buses), 2, 100))
    for place in np.linspace(0, len(distinct) - 1, count).round():
        distinct[int(place)].solve(partial(best_possible, grid))
    return np.array([operating_point.optimum for operating_point in by_scan], dtype=float)


def _verdict(end: Condition) -> list[str]:
    lapse = [f"At the end, the nodes were not in control: {end.lapse}."] if end.lapse else []
    return lapse + ([f"At the end, {' and '.join(end.harms)}."] if end.harms else [])


def _caveat(last: ScanRecord, end: Condition) -> str:
    """Where the diagram shows the nodes' belief, it must not pass for the last scan's."""
    if not end.old_buses:
        return ""
    buses = listed([last.buses.bus[row] for row in end.old_buses])
    shown = ", and so is what the diagram shows there" * (last.summary.basis == "estimate")
    return f"The estimate of bus {buses} is old{shown}."


def _card(figure: KeyFigure) -> str:
    remark = f"<small>{escape(figure.remark)}</small>" if figure.remark else ""
    name, value = escape(figure.name), escape(figure.value)
    return f"<div{_BAD * figure.is_bad}><dt>{name}</dt><dd>{value}{remark}</dd></div>"


def _log(log: Sequence[LogEntry], wording: Wording) -> str:
    if not log:
        return "<p>There were no events or alarms.</p>"
    rows = ((line.t_s, line.level, wording.sentence(line.text)) for line in log[:_MOST_LOG_LINES])
    left_out = len(log) - _MOST_LOG_LINES
    more = f"<p>{left_out:,} more lines are in the CSV export.</p>" if left_out > 0 else ""
    return _table(("t_s", "level", "text"), rows) + more


def _section(scan: ScanRecord, wording: Wording, name: str) -> str:
    rows = [item.model_dump() for item in getattr(scan, name)]
    if wording.is_bench:
        rows = [converted(row, wording, wording.power()) for row in rows]
    table = _table(list(rows[0]), (row.values() for row in rows))
    return f"<details open><summary>{name.capitalize()}</summary>{table}</details>"


def _whole(scan: ScanRecord, grid: Grid, name: str, troubled: Collection[int]) -> str:
    table, wording = getattr(scan, name), Wording(grid)
    rows = list(
        bench_rows(scan, name, wording, wording.power()) if wording.is_bench else table.rows()
    )
    headers = list(rows[0] if rows else vars(table))
    unused = {
        h for h in headers if h.startswith(_WHERE_THEY_APPLY) and all(r[h] is None for r in rows)
    }
    headers = [header for header in headers if header not in unused and applies(header, grid)]
    return _table(headers, (map(row.get, headers) for row in rows), set(troubled))


def _table(
    headers: Sequence[str], rows: Iterable[Iterable[object]], troubled: Collection[int] = ()
) -> str:
    head = "".join(f"<th>{name}</th>" for name in headers)
    body = "".join(
        f"<tr{_BAD * (at in troubled)}>{''.join(map(_cell, row))}</tr>\n"
        for at, row in enumerate(rows)
    )
    return f"<table><tr>{head}</tr>\n{body}</table>"


def _cell(value: object) -> str:
    if isinstance(value, bool):
        value = "yes" if value else "no"
    elif isinstance(value, float):
        value = f"{value:z.6g}"
    return f"<td>{'–' if value is None else escape(str(value))}</td>"
