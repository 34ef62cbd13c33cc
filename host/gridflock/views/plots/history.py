"""A recorded run's figures, as SVG for its report."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.ticker import MaxNLocator

from flock_sim.grid import Flags, Floats, Grid
from gridflock.model.wording import Unit, Wording
from gridflock.views.plots.axes import legend_above
from gridflock.views.plots.diagram import draw_grid
from gridflock.views.plots.economy import economy_panels
from gridflock.views.plots.figure import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PALETTE,
    VERMILION,
    plain,
    render,
    styled_figure,
)
from gridflock.views.plots.frequency import frequency_panels
from gridflock.views.plots.run_history import History

_MOST_EVENTS = 60
_MOST_POINTS = 2000  # a longer curve is drawn as pixels, to keep the page small


def history_svg(history: History, grid: Grid) -> bytes:
    times, wording = history.times, Wording(grid)
    volts = wording.voltage()
    style: dict[str, Any] = {
        "rasterized": len(times) > _MOST_POINTS,
        "marker": "o" * (len(times) < 3),
    }
    optional = frequency_panels(history) + economy_panels(history)
    with styled_figure(9, 14 + 1.8 * len(optional)) as figure:
        ratios = [3, *[2] * len(optional), 1.5, 3, 2, 2, 1.5, 1.5, 1.5]
        panels = figure.subplots(len(ratios), sharex=True, height_ratios=ratios)
        objective, *added, shortfall, generation, voltage, error, age, nodes, traffic = panels
        _objective(objective, history, wording, style)
        for axes, draw in zip(added, optional, strict=True):
            draw(axes, history, grid, style)
        _shortfall(shortfall, history, wording, style)
        _generation(generation, history, grid, style)
        for name, label, colour in ("max_vm", "highest", BLUE), ("min_vm", "lowest", ORANGE):
            voltage.plot(
                times, volts.factor * history.column(name), color=colour, label=label, **style
            )
        voltage.set(title="Voltage", ylabel=volts.symbol)
        legend_above(voltage)
        _estimate(error, age, history, volts, style)
        counts = (nodes, "nodes_up", "Nodes up"), (traffic, "messages", "Messages a scan")
        for axes, name, title in counts:
            axes.step(times, history.column(name), where="post", **style)
            axes.set(title=title, ylim=(0, 1.15 * max(history.column(name).max(), 1)))
            axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        traffic.set_xlabel(f"Time, {history.time_unit.symbol}. Dotted lines mark the events.")
        for axes in panels:
            axes.grid(False, axis="x")
            for at_s in history.event_times_s[:_MOST_EVENTS]:
                axes.axvline(
                    history.time_unit.factor * at_s, color=GREY, linestyle=":", linewidth=0.8
                )
        return render(figure, "svg")


def _objective(axes: Axes, history: History, wording: Wording, style: dict[str, Any]) -> None:
    by_cost = history.summaries[-1].objective == "cost"
    times, actual = history.times, history.column("cost_per_h" if by_cost else "losses_mw")
    factor, unit, _ = Unit(1, "an hour") if by_cost else wording.power(np.fmax.reduce(actual))
    axes.plot(times, factor * actual, linewidth=2, label="actual", **style)
    known = ~np.isnan(history.optimum)
    if known.any():
        line: dict[str, Any] = {"linestyle": "--", "linewidth": 1, "drawstyle": "steps-post"}
        dots = {"linestyle": "", "marker": "o", "markersize": 2}
        look: dict[str, Any] = style | (line if known.mean() > 0.8 else dots)
        axes.plot(times, factor * history.optimum, color=INK, label="best possible", **look)
    axes.set(title="Cost" if by_cost else "Losses", ylabel=unit)
    _shade(axes, history, history.harmed, "load unserved or limit broken", VERMILION)
    _shade(axes, history, history.lapsed, "not in control", INK, strip=True)
    legend_above(axes)


def _shade(
    axes: Axes, history: History, scans: Flags, label: str, colour: str, strip: bool = False
) -> None:
    """A band behind each stretch of the chosen scans, or a strip along the top."""
    if not scans.any():
        return
    times, edges = history.times, np.flatnonzero(np.diff(scans, prepend=False, append=False))
    half = history.time_unit.factor * history.scan_s / 2
    starts, ends = times[edges[::2]] - half, times[edges[1::2] - 1] + half
    axes.broken_barh(
        list(zip(starts, ends - starts, strict=True)), (0.97, 0.03) if strip else (0, 1),
        transform=axes.get_xaxis_transform(), label=label, linewidth=0,
        facecolor=colour, alpha=0.6 if strip else 0.15, zorder=0,
    )  # fmt: skip


def _shortfall(axes: Axes, history: History, wording: Wording, style: dict[str, Any]) -> None:
    unserved_mw, overload_mw = history.column("unserved_mw"), history.column("overload_mw")
    largest_mw = np.fmax.reduce([*unserved_mw, *overload_mw], initial=0)
    factor, unit, _ = wording.power(largest_mw)
    times = history.times
    look: dict[str, Any] = style | {"drawstyle": "steps-mid"}
    axes.plot(times, factor * unserved_mw, color=VERMILION, label="load not served", **look)
    axes.plot(times, factor * overload_mw, color=INK, ls="--", label="generators' overload", **look)
    top = factor * largest_mw or 1
    axes.set(title="Shortfall", ylabel=unit, ylim=(-0.05 * top, 1.15 * top))
    legend_above(axes)
    _say_if_empty(axes, unserved_mw, overload_mw)


def _estimate(error: Axes, age: Axes, history: History, volts: Unit, style: dict[str, Any]) -> None:
    times, ages_s = history.times, history.column("estimate_age_s")
    error.plot(times, volts.factor * history.column("max_vm_error"), **style)
    error.set(title="Largest error of the estimated voltage", ylabel=volts.symbol, ylim=(0, None))
    if history.old.any():
        _shade(error, history, history.old, "the estimate is old", VERMILION)
        legend_above(error)
    age.plot(times, ages_s, **style)
    top = np.fmax.reduce(ages_s, initial=history.scan_s)
    age.set(title="Age of the oldest estimate", ylabel="s", ylim=(-0.05 * top, 1.15 * top))
    _say_if_empty(age, ages_s)


def _say_if_empty(axes: Axes, *columns: Floats) -> None:
    """Or an empty panel would be read as zero."""
    if np.isnan(columns).all():
        axes.text(0.5, 0.5, "not recorded", transform=axes.transAxes, ha="center", va="center")
        axes.set_yticks([])


def _generation(axes: Axes, history: History, grid: Grid, style: dict[str, Any]) -> None:
    """The generators that moved most, as many as there are colours."""
    output, held = history.of_generators["p_mw"], history.of_generators["p_held_mw"]
    shown = np.sort(np.argsort(-np.ptp(output, axis=0), kind="stable")[: len(PALETTE)])
    wording = Wording(grid)
    factor, unit, _ = wording.power(np.abs(output).max(initial=0))
    for row, dashes in zip(shown, ["-", "--", "-."] * 2, strict=False):
        label = plain(f"bus {wording.bus(grid.generators.bus[row])}", 24)
        (line,) = axes.plot(history.times, factor * output[:, row], ls=dashes, label=label, **style)
        if not np.isnan(held[:, row]).all():
            faint: dict[str, Any] = style | {"color": line.get_color(), "alpha": 0.3, "lw": 4}
            axes.plot(history.times, factor * held[:, row], **faint)
    every = len(shown) == output.shape[1]
    axes.set(title="Generation" if every else "Generators that moved most", ylabel=unit)
    if not np.isnan(held[:, shown]).all():
        axes.set_ylabel(f"{unit}; pale bands are set-points")
    if len(shown):
        legend_above(axes)


def voltage_map_svg(grid: Grid, vm: Floats) -> bytes:
    live = np.where(vm > 0, vm, np.nan)
    span = max(np.abs(vm[vm > 0] - 1).max(initial=0), 0.01)
    shades = colormaps["PuOr"](np.linspace(0.15, 0.85, 256))  # its ends would pass for dark buses
    colours = ListedColormap(shades).with_extremes(bad=INK)
    base, symbol, _ = Wording(grid).voltage()
    scale = ScalarMappable(Normalize(base * (1 - span), base * (1 + span)), colours)
    with styled_figure(9, 3.5 if len(vm) < 20 else 5.8) as figure:
        axes = figure.subplots()
        draw_grid(axes, grid, scale.to_rgba(base * live))
        figure.colorbar(scale, ax=axes, label=f"Voltage, {symbol}", shrink=0.7, pad=0.01, aspect=25)
        return render(figure, "svg")
