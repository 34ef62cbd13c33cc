"""A recording as CSV files, one row for each thing and scan."""

import csv
import io
from collections.abc import Iterator
from contextlib import ExitStack
from os import PathLike
from pathlib import Path

from gridflock.files.output import check_export, exported
from gridflock.model.errors import InputError
from gridflock.model.record import LISTS, TABLES, ScanFigures, ScanRecord
from gridflock.model.text import as_cell
from gridflock.model.wording import WATTS, Wording
from gridflock.views.recording.bench_columns import Row, applies, bench_rows, converted
from gridflock.views.recording.capture import grid_of
from gridflock.views.recording.reader import Recording

_COLUMNS = {
    "scans": list(ScanFigures.model_fields),
    **{name: ["scan", "t_s", *table.model_fields] for name, table in TABLES.items()},
    "log": ["scan", "t_s", "level", "text"],
}
_WITH_FREQUENCY = {name: ["scan", "t_s", *item.model_fields] for name, item in LISTS.items()}
_WORDED = "text_shown"


def write_csv(recording: Recording, folder: str | PathLike[str]) -> list[Path]:
    """Write scans, buses, generators, branches, nodes and log into a folder. Return the files.

    A run that has a frequency also gives islands and synchroscopes.
    """
    grid = grid_of(recording.header.case)
    has_frequency = (grid.droop and not grid.is_dc) or recording[0].islands
    tables = _COLUMNS | (_WITH_FREQUENCY if has_frequency else {})
    paths = {name: Path(folder, f"{name}.csv") for name in tables}
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made a folder: {error.strerror}") from None
    for path in paths.values():
        check_export(path)
    wording = Wording(grid)
    columns = {name: dict.fromkeys(keys) for name, keys in tables.items()}
    for name, row in _rows(recording[0], wording):
        columns[name] |= row  # a bench's own come last
    if wording.is_bench:
        columns["log"][_WORDED] = None
        for name in tables.keys() & LISTS.keys():  # the first scan may have no row of these
            blank = dict.fromkeys(tables[name]) | {"bus": recording.header.case.buses.number[0]}
            columns[name] |= converted(blank, wording, WATTS)
    with ExitStack() as stack:
        writers = {}
        for name, path in paths.items():
            # Without the byte-order mark, Excel misreads every name that is not ASCII.
            text = io.TextIOWrapper(stack.enter_context(exported(path)), "utf-8-sig", newline="")
            kept = [column for column in columns[name] if applies(column, grid)]
            writers[name] = csv.DictWriter(stack.enter_context(text), kept, extrasaction="ignore")
            writers[name].writeheader()
        for scan in recording:
            for name, row in _rows(scan, wording):
                if name in writers:
                    writers[name].writerow({key: as_cell(value) for key, value in row.items()})
    return list(paths.values())


def _rows(scan: ScanRecord, wording: Wording) -> Iterator[tuple[str, Row]]:
    stamp = {"scan": scan.summary.scan, "t_s": scan.summary.t_s}
    summary, is_bench = scan.summary.model_dump(), wording.is_bench
    yield "scans", summary | (converted(summary, wording, WATTS) if is_bench else {})
    for name in TABLES:
        added = bench_rows(scan, name, wording, WATTS) if is_bench else iter(())
        for row in getattr(scan, name).rows():
            yield name, stamp | row | next(added, {})
    for name in LISTS:
        for row in (item.model_dump() for item in getattr(scan, name)):
            yield name, stamp | row | (converted(row, wording, WATTS) if is_bench else {})
    for line in scan.log:
        worded = {_WORDED: wording.sentence(line.text)} if is_bench else {}
        yield "log", stamp | line.model_dump(exclude={"event"}) | worded
