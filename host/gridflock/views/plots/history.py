"""A recorded run's figures, as SVG for its report."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from flock_sim.grid import Floats, Grid
from gridflock.model.record import ScanFigures
from gridflock.views.plots.axes import legend_above, power_unit
from gridflock.views.plots.diagram import draw_grid
from gridflock.views.plots.figure import BLUE, GREY, INK, ORANGE, PALETTE, render, styled_figure

_MOST_EVENTS = 60
_MOST_POINTS = 2000  # a longer curve is drawn as pixels, to keep the page small


@dataclass(frozen=True, eq=False)
class History:
    """One entry for each scan. `optimum_mw` is NaN where it is unknown or there is none."""

    summaries: Sequence[ScanFigures]
    optimum_mw: Floats
    generation_mw: Floats  # a column for each generator
    event_times_s: Sequence[float]

    def column(self, name: str) -> Floats:
        return np.array([getattr(summary, name) for summary in self.summaries], dtype=float)


def history_svg(history: History, grid: Grid) -> bytes:
    t_s = history.column("t_s")
    style: dict[str, Any] = {"rasterized": len(t_s) > _MOST_POINTS, "marker": "o" * (len(t_s) < 3)}
    with styled_figure(9, 11) as figure:
        ratios = [3, 3, 2, 2, 1.5, 1.5]
        panels = figure.subplots(6, sharex=True, height_ratios=ratios)
        losses, generation, voltage, error, nodes, traffic = panels
        _losses(losses, history, style)
        _generation(generation, history, grid, style)
        for name, label, colour in ("max_vm", "highest", BLUE), ("min_vm", "lowest", ORANGE):
            voltage.plot(t_s, history.column(name), color=colour, label=label, **style)
        voltage.set(title="Voltage", ylabel="p.u.")
        legend_above(voltage)
        error.plot(t_s, history.column("max_vm_error"), **style)
        error.set(title="Largest error of the estimated voltage", ylabel="p.u.", ylim=(0, None))
        counts = (nodes, "nodes_up", "Nodes up"), (traffic, "messages", "Messages a scan")
        for axes, name, title in counts:
            axes.step(t_s, history.column(name), where="post", **style)
            axes.set(title=title, ylim=(0, 1.15 * max(history.column(name).max(), 1)))
            axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        traffic.set_xlabel("Time, s. Dotted lines mark the events.")
        for axes in panels:
            axes.grid(False, axis="x")
            for at_s in history.event_times_s[:_MOST_EVENTS]:
                axes.axvline(at_s, color=GREY, linestyle=":", linewidth=0.8)
        return render(figure, "svg")


def _losses(axes: Axes, history: History, style: dict[str, Any]) -> None:
    t_s, losses_mw = history.column("t_s"), history.column("losses_mw")
    factor, unit = power_unit(np.fmax.reduce(losses_mw))
    axes.plot(t_s, factor * losses_mw, linewidth=2, label="actual", **style)
    known = ~np.isnan(history.optimum_mw)
    if known.any():
        line: dict[str, Any] = {"linestyle": "--", "linewidth": 1, "drawstyle": "steps-post"}
        dots = {"linestyle": "", "marker": "o", "markersize": 2}
        look: dict[str, Any] = style | (line if known.mean() > 0.8 else dots)
        axes.plot(t_s, factor * history.optimum_mw, color=INK, label="best possible", **look)
    axes.set(title="Losses", ylabel=unit)
    legend_above(axes)


def _generation(axes: Axes, history: History, grid: Grid, style: dict[str, Any]) -> None:
    """The generators that moved most, as many as there are colours."""
    output = history.generation_mw
    shown = np.sort(np.argsort(-np.ptp(output, axis=0), kind="stable")[: len(PALETTE)])
    factor, unit = power_unit(np.abs(output).max(initial=0))
    for row, dashes in zip(shown, ["-", "--", "-."] * 2, strict=False):
        label = f"bus {grid.generators.bus[row]}"
        axes.plot(history.column("t_s"), factor * output[:, row], ls=dashes, label=label, **style)
    every = len(shown) == output.shape[1]
    axes.set(title="Generation" if every else "Generators that moved most", ylabel=unit)
    if len(shown):
        legend_above(axes)


def voltage_map_svg(grid: Grid, vm: Floats) -> bytes:
    live = np.where(vm > 0, vm, np.nan)
    span = max(np.abs(vm[vm > 0] - 1).max(initial=0), 0.01)
    colours = colormaps["PuOr"].with_extremes(bad=INK)
    scale = ScalarMappable(Normalize(1 - span, 1 + span), colours)
    with styled_figure(9, 3.5 if len(vm) < 20 else 5.8) as figure:
        axes = figure.subplots()
        draw_grid(axes, grid, scale.to_rgba(live))
        figure.colorbar(scale, ax=axes, label="Voltage, p.u.", shrink=0.7, pad=0.01, aspect=25)
        return render(figure, "svg")
