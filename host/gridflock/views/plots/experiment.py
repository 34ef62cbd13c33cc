"""An experiment's figure: medians over the seeds, with bands."""

from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gridflock.experiments.experiment import ExperimentResult
from gridflock.model.errors import InputError
from gridflock.model.experiment import FIGURES, PARAMETER
from gridflock.model.text import listed
from gridflock.views.plots.figure import plain, saved_figure, series_style

Row = dict[str, Any]

_BAND = 10, 90  # percentiles
_COLUMNS = 3
_MOST_PANELS = 24
_LOG_ABOVE = 30  # the ratio of the largest value to the least
_LABELS = {
    "network_s": "Time to converge (s)", "delay_ms": "Delay (ms)", "loss": "Share of frames lost",
    "jitter_ms": "Jitter (ms)", "error": "Distance from the central answer",
    "rounds": "Rounds",
}  # fmt: skip


def plot_experiment(
    result: ExperimentResult, path: str | PathLike[str], x: str | None = None, y: str | None = None
) -> None:
    """Draw one of the figures `y` against the varied key `x`, from the runs that are `ok`.

    By default they are the file's [plot], or else `network_s` against the number that varies most.
    One further key gives the curves, and the rest give the panels.
    """
    values = {key: list(dict.fromkeys(row[key] for row in result.rows)) for key in result.varied}
    numeric = [key for key in values if all(type(each) in (int, float) for each in values[key])]
    x = (
        x
        or result.plot.get("x")
        or max(numeric or values, key=lambda k: len(values[k]), default="seed")
    )
    y = y or result.plot.get("y") or "network_s"
    if x not in (*values, "seed") or y not in FIGURES:
        raise InputError(f"x must be a key that varies, and y one of {listed(FIGURES)}")
    if not any(_counts(row, y) for row in result.rows):
        raise InputError("there is nothing to plot: no run is ok")
    curve, *rest = sorted((key for key in values if key != x), key=numeric.__contains__) or [""]
    panels = _grouped(result.rows, rest)
    if len(panels) > _MOST_PANELS:
        raise InputError(f"that would take {len(panels)} panels: draw it from the CSV file")
    columns = min(len(panels), _COLUMNS)
    lines, places = -(-len(panels) // columns), list(dict.fromkeys(row[x] for row in result.rows))
    with saved_figure(path, min(2.4 + 2.3 * columns, 7), 0.9 + 2.2 * lines) as figure:
        grid = figure.subplots(lines, columns, sharey=True, squeeze=False)
        for axes, (shared, rows) in zip(grid.flat, panels.items(), strict=False):
            _draw_panel(axes, rows, curve, x, y, values.get(curve, [None]), places)
            title = ", ".join(
                f"{_name(key)} = {each}" for key, each in zip(rest, shared, strict=True)
            )
            axes.set(title=plain(title), xlabel=_label(x))
        for axes in grid.flat[len(panels) :]:
            axes.remove()
        for axes in grid[:, 0]:
            axes.set_ylabel(_label(y))
        drawn = [row[y] for row in result.rows if _counts(row, y)]
        if min(drawn) > 0 and max(drawn) > _LOG_ABOVE * min(drawn):
            grid[0, 0].set_yscale("log")
        if curve:
            handles = grid[0, 0].get_lines()
            named = f"{_name(curve)} = " * (curve in numeric)
            labels = [plain(f"{named}{each}", 28) for each in values[curve]]
            figure.legend(handles, labels, loc="outside upper center", ncols=min(len(labels), 4))
        figure.supxlabel(_caption(result.rows, y), fontsize=7.5)


def _counts(row: Row, y: str) -> bool:
    return row["status"] == "ok" and row[y] is not None


def _grouped(rows: Sequence[Row], keys: Sequence[str]) -> dict[tuple[Any, ...], list[Row]]:
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    return groups


def _draw_panel(
    axes: Axes, rows: list[Row], curve: str, x: str, y: str, curves: list[Any], places: list[Any]
) -> None:
    is_number = all(type(place) in (int, float) for place in places)
    places = sorted(places) if is_number else places
    at = np.array(places, dtype=float) if is_number else np.arange(len(places))
    for index, each in enumerate(curves):
        own = _grouped([row for row in rows if row.get(curve) == each and _counts(row, y)], [x])
        samples = ([row[y] for row in own.get((place,), ())] or [np.nan] for place in places)
        low, median, high = np.transpose(
            [np.percentile(s, [_BAND[0], 50, _BAND[1]]) for s in samples]
        )
        style = series_style(index, len(at))
        if is_number and len(at) > 1:
            axes.plot(at, median, **style)
            axes.fill_between(at, low, high, color=style["color"], alpha=0.18, linewidth=0)
        else:
            beside = at + 0.08 * (index - (len(curves) - 1) / 2)
            style["linestyle"] = "none"
            axes.plot(beside, median, **style)
            axes.vlines(beside, low, high, color=style["color"], alpha=0.35, linewidth=4)
    positive = at[at > 0]
    if is_number and len(positive) > 1 and positive.max() >= 10 * positive.min() and at.min() >= 0:
        linear = {"linthresh": positive.min(), "linscale": 0.6}
        axes.set_xscale("symlog", **linear) if at.min() == 0 else axes.set_xscale("log")
        axes.set_xticks([], minor=True)
    if len(at) <= 10 or not is_number:
        axes.set_xticks(at, [f"{p:g}" if is_number else plain(str(p), 14) for p in places])
    axes.margins(x=0.06 if is_number else 0.25)


def _name(key: str) -> str:
    return key.removeprefix(PARAMETER)


def _label(key: str) -> str:
    return _LABELS.get(key) or plain(_name(key) if key.startswith(PARAMETER) else key.capitalize())


def _caption(rows: Sequence[Row], y: str) -> str:
    seeds, missing = len({row["seed"] for row in rows}), sum(not _counts(row, y) for row in rows)
    text = f"Medians of {seeds} seed{'s' * (seeds > 1)}; bands from {_BAND[0]} to {_BAND[1]} %."
    return text + f" {missing} of {len(rows)} runs have no result, and are left out." * bool(
        missing
    )
