"""A recording as one HTML page, with its figures inside and no script."""

import base64
import json
from collections.abc import Iterable, Sequence
from functools import partial
from html import escape
from os import PathLike
from pathlib import Path
from string import Template

import numpy as np

from flock_sim.grid import Floats, Grid
from gridflock.files.output import check_export, exported
from gridflock.model.record import Columns, LogEntry, ScanRecord
from gridflock.views.plots.axes import power_unit
from gridflock.views.plots.history import History, history_svg, voltage_map_svg
from gridflock.views.recording.capture import grid_at, grid_of
from gridflock.views.recording.optimum import OperatingPoint, OperatingPoints, least_losses_mw
from gridflock.views.recording.reader import Recording

_SOLVED_BUSES = 2000  # optima times buses: a run whose loads never rest gets a sample of optima
_MOST_LOG_LINES = 2000


def write_report(recording: Recording, path: str | PathLike[str]) -> None:
    """Write a page that needs no other file and no internet."""
    check_export(Path(path))
    header, grid, last = recording.header, grid_of(recording.header.case), recording[-1]
    history, log = _read(recording, grid)
    facts = (
        f"{len(grid.buses)} buses, {len(last.nodes)} nodes on the {header.runtime} runtime. "
        f"{len(recording):,} scans, one every {header.scan_s:g} s, with seed {header.seed}. "
        f"Recorded {header.started} by gridflock {header.gridflock}."
    ) + " Voltages, powers and losses are the nodes' estimate." * (last.summary.basis == "estimate")
    warnings = [*recording.warnings, *(f"Alarm at the end: {text}" for text in last.alarms)]
    voltages = voltage_map_svg(grid_at(grid, last), np.array(last.buses.vm, dtype=float))
    page = Template(Path(__file__).with_name("report.html").read_text("utf-8")).substitute(
        name=escape(grid.name),
        facts=escape(facts),
        warnings="".join(f"<p class='warning'>{escape(text)}</p>" for text in warnings),
        figures=_key_figures(history, last),
        history=base64.b64encode(history_svg(history, grid)).decode(),
        voltages=base64.b64encode(voltages).decode(),
        log=_log(log),
        scenario=escape(json.dumps(header.scenario, indent=2, ensure_ascii=False)),
        **{
            name: _whole(getattr(last, name))
            for name in ("generators", "buses", "branches", "nodes")
        },
    )
    with exported(Path(path)) as file:
        file.write(page.encode(errors="replace"))


def _read(recording: Recording, grid: Grid) -> tuple[History, list[LogEntry]]:
    summaries, generation, stretches, log = [], [], [], []
    operating_points = OperatingPoints()
    for index, scan in enumerate(recording):
        summaries.append(scan.summary)
        generation.append(np.array(scan.generators.p_mw, dtype=float))
        stretches.append(operating_points.of(scan, partial(recording.__getitem__, index)))
        log += scan.log
    events = sorted({line.t_s for line in log if line.event})
    return History(summaries, _optima(stretches, grid), np.array(generation), events), log


def _optima(by_scan: Sequence[OperatingPoint], grid: Grid) -> Floats:
    distinct = list(dict.fromkeys(by_scan))
    count = int(np.clip(_SOLVED_BUSES // len(grid.buses), 2, 100))
    for place in np.linspace(0, len(distinct) - 1, count).round():
        distinct[int(place)].solve(partial(least_losses_mw, grid))
    return np.array([operating_point.optimum_mw for operating_point in by_scan], dtype=float)


def _key_figures(history: History, last: ScanRecord) -> str:
    losses_mw, best_mw = history.column("losses_mw"), history.optimum_mw[-1]
    factor, unit = power_unit(np.fmax.reduce(losses_mw))
    errors = history.column("max_vm_error")
    errors = errors[~np.isnan(errors)]

    def power(value_mw: float) -> str:
        return "none" if np.isnan(value_mw) else f"{factor * value_mw:.4g} {unit}"

    figures = {
        "Losses at the start": power(losses_mw[0]),
        "Losses at the end": power(losses_mw[-1]),
        "Best possible at the end": power(best_mw),
        "Median worst voltage error": f"{np.median(errors):.2g} p.u." if len(errors) else "none",
        "Messages between nodes": f"{int(history.column('messages').sum()):,}",
        "Nodes up at the end": f"{last.summary.nodes_up} of {len(last.nodes)}",
    }
    return "".join(f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in figures.items())


def _log(log: Sequence[LogEntry]) -> str:
    if not log:
        return "<p>There were no events or alarms.</p>"
    rows = ((line.t_s, line.level, line.text) for line in log[:_MOST_LOG_LINES])
    left_out = len(log) - _MOST_LOG_LINES
    more = f"<p>{left_out:,} more lines are in the CSV export.</p>" if left_out > 0 else ""
    return _table(("t_s", "level", "text"), rows) + more


def _whole(table: Columns) -> str:
    return _table(list(vars(table)), (row.values() for row in table.rows()))


def _table(headers: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    head = "".join(f"<th>{name}</th>" for name in headers)
    body = "".join(f"<tr>{''.join(map(_cell, row))}</tr>\n" for row in rows)
    return f"<table><tr>{head}</tr>\n{body}</table>"


def _cell(value: object) -> str:
    if isinstance(value, bool):
        value = "yes" if value else "no"
    elif isinstance(value, float):
        value = f"{value:z.6g}"
    return f"<td>{'–' if value is None else escape(str(value))}</td>"
