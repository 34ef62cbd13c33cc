"""What methods keep with `job.trace`, as a tidy table."""

import csv
import io
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path

from gridflock.files.output import exported
from gridflock.model.text import as_cell
from gridflock.studies.estimate_result import EstimateResult
from gridflock.studies.optimize import OptimizeResult

Solution = EstimateResult | OptimizeResult

COLUMNS = "method", "figure", "node", "iteration", "value"


def trace_rows(result: Solution) -> Iterator[tuple[str, str, int, int, float]]:
    for figure, by_node in result.traces.items():
        for node, trace in sorted(by_node.items()):
            yield from ((result.method, figure, node, *point) for point in trace)


def write_traces(results: Sequence[Solution], path: str | PathLike[str]) -> None:
    """Write a CSV row for each figure, node and iteration of results made with `trace=True`."""
    with exported(Path(path)) as file, io.TextIOWrapper(file, "utf-8", "replace", "") as text:
        writer = csv.writer(text)
        writer.writerow(COLUMNS)
        writer.writerows(map(as_cell, row) for result in results for row in trace_rows(result))
