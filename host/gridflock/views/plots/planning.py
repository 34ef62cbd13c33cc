"""Figures of observable islands, of meters against accuracy, and of a forecast."""

from collections import defaultdict
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from gridflock.views.plots.diagram import draw_grid
from gridflock.views.plots.figure import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PALETTE,
    VERMILION,
    plain,
    saved_figure,
)

if TYPE_CHECKING:
    from gridflock.planning.forecast import Forecast
    from gridflock.planning.observe import Observability
    from gridflock.planning.place import Placement

DAYS_SHOWN = 8
ISLAND_COLOURS = [colour for colour in PALETTE if colour != VERMILION]


def plot_islands(result: "Observability", path: str | PathLike[str]) -> None:
    grid, colours = result.grid, _island_colours(result)
    hidden = set(result.unobservable_branches)
    ends = zip(grid.branches.from_bus.tolist(), grid.branches.to_bus.tolist(), strict=True)
    unseen = [pair in hidden for pair in ends]
    size_in = (7, 4) if len(grid.buses) <= 40 else (11, 7.5)
    with saved_figure(path, *size_in) as figure:
        axes = figure.subplots()
        draw_grid(
            axes,
            grid,
            [colours.get(bus, GREY) for bus in grid.buses.number.tolist()],
            [VERMILION if flag else INK for flag in unseen],
            ["dashed" if flag else "solid" for flag in unseen],
        )
        count = len(result.islands)
        verdict = "observable" if result.observable else "not observable"
        islands = f"{count} observable island{'s' * (count != 1)}"
        axes.set_title(f"{plain(grid.name)}: {verdict}, with {islands}")
        figure.legend(handles=_island_key(result), loc="outside lower center", ncols=3)


def plot_trade_off(result: "Placement", path: str | PathLike[str]) -> None:
    """The islands, while there are several, and then the worst interval."""
    judged = [step for step in result.trade_off if step.error_percent is not None]
    joining = result.trade_off[: judged[0].meters + 1]
    with saved_figure(path, height_in=3.4) as figure:
        panels = figure.subplots(1, 1 + (len(joining) > 1), squeeze=False)[0]
        if len(joining) > 1:
            _by_meters(panels[0], [(step.meters, step.islands) for step in joining])
            panels[0].set(title="Until observable", ylabel="Observable islands", ylim=(0, None))
            panels[0].yaxis.set_major_locator(MaxNLocator(integer=True))
        axes = panels[-1]
        _by_meters(axes, [(step.meters, step.error_percent) for step in judged])
        label = f"Worst voltage, ± % at {100 * result.confidence:g} % confidence"
        axes.set(title=f"Accuracy, by {result.method}", ylabel=label)
        if result.target_percent:
            axes.axhline(result.target_percent, color=VERMILION, linestyle="--", label="Target")
            axes.legend(loc="best")
        _error_scale(axes)


def plot_forecast(result: "Forecast", path: str | PathLike[str]) -> None:
    """The whole test in daily means, and its last week with the day ahead."""
    days = result.times.astype("datetime64[D]")
    last = days > days[-1] - np.timedelta64(DAYS_SHOWN, "D")
    times, expected, margin = result.times[last], result.forecast[last], 1.96 * result.sigma[last]
    with saved_figure(path, height_in=5.2) as figure:
        whole, week = figure.subplots(2)
        known = ~np.isnan(result.actual)
        dates, day, counts = np.unique(days[known], return_inverse=True, return_counts=True)
        for values, colour in (result.actual, INK), (result.forecast, ORANGE):
            whole.plot(dates, np.bincount(day, values[known]) / counts, color=colour, linewidth=1)
        whole.set_title(
            f"Daily means of the test. MAPE {result.mape_percent:.2f} %, "
            f"same time yesterday {result.baseline_mape_percent:.2f} %"
        )
        week.plot(times, result.actual[last], color=INK, linewidth=1, label="Actual")
        week.plot(times, expected, color=ORANGE, linewidth=1.2, label="Forecast")
        band: dict[str, Any] = {"color": ORANGE, "alpha": 0.25, "linewidth": 0}
        week.fill_between(times, expected - margin, expected + margin, label="95 %", **band)
        week.set_title("The last week, and the day ahead")
        for axes in whole, week:
            locator = axes.xaxis.get_major_locator()
            formatter = ConciseDateFormatter(locator)  # type: ignore[no-untyped-call]
            axes.xaxis.set_major_formatter(formatter)
        figure.supylabel(plain(result.column), size="medium")
        figure.legend(loc="outside lower center", ncols=3)


def _island_colours(result: "Observability") -> dict[int, str]:
    """Neighbouring islands get different colours, as far as the palette goes."""
    neighbours = defaultdict(list)
    for one, other in result.unobservable_branches:
        neighbours[one].append(other)
        neighbours[other].append(one)
    colours = {island[0]: "white" for island in result.islands if len(island) == 1}
    for turn, island in enumerate(island for island in result.islands if len(island) > 1):
        taken = {colours.get(other) for bus in island for other in neighbours[bus]}
        first = turn % len(ISLAND_COLOURS)
        choices = ISLAND_COLOURS[first:] + ISLAND_COLOURS[:first]
        colours |= dict.fromkeys(island, min(choices, key=taken.__contains__))
    return colours


def _island_key(result: "Observability") -> list[Line2D]:
    bus: dict[str, Any] = {"marker": "o", "markersize": 8, "linestyle": "", "mec": INK}
    sizes = set(map(len, result.islands))
    entries: list[tuple[Any, str, dict[str, Any]]] = [
        (max(sizes) > 1, "One observable island", {"color": BLUE, **bus}),
        (1 in sizes, "Bus on its own", {"color": "white", **bus}),
        (result.dark_buses, "Dark bus", {"color": GREY, **bus}),
        (max(sizes) > 1, "Observable branch", {"color": INK}),
        (result.unobservable_branches, "Unobservable branch", {"color": VERMILION, "ls": "--"}),
        (not result.grid.closed.all(), "Open branch", {"color": GREY, "linestyle": ":"}),
    ]
    return [Line2D([], [], label=label, **style) for shown, label, style in entries if shown]


def _by_meters(axes: Axes, points: list[tuple[int, Any]]) -> None:
    axes.plot(*zip(*points, strict=True), marker="o" if len(points) <= 60 else "")
    axes.set(xlabel="Meters added", xlim=(points[0][0] - 0.6, points[-1][0] + 0.6))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))


def _error_scale(axes: Axes) -> None:
    low, high = axes.dataLim.intervaly
    if high < 5 * low:
        axes.set_ylim(0, 1.1 * high)
        return
    axes.set_yscale("log")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())
