"""Loss minimisation: branches' losses and voltages before and after, and the way there."""

from collections import defaultdict
from collections.abc import Sequence
from os import PathLike

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from flock_sim.grid import Floats, Grid
from flock_sim.powerflow import Flow
from gridflock.cluster.layout import node_base_mva
from gridflock.model.errors import InputError
from gridflock.model.wording import Wording
from gridflock.studies.optimize import OptimizeResult
from gridflock.views.plots.axes import bus_label, bus_ticks, legend_above, name_ticks
from gridflock.views.plots.figure import BLUE, GREY, INK, ORANGE, plain, saved_figure, series_style
from gridflock.views.plots.traces import draw_trace, traced_figures

_MOST_BRANCHES = 40


def plot_dispatches(results: Sequence[OptimizeResult], path: str | PathLike[str]) -> None:
    """Draw dispatches of one grid. Before and after are the first one's.

    Those made with `trace=True` also show the losses that their nodes expected at each iteration.
    """
    solved = [result for result in results if result.status == "ok"]
    if not (solved and (first := solved[0]).grid and first.before and first.after):
        raise InputError("there is no dispatch to plot")
    traced = any("losses" in result.traces for result in solved)
    figures = traced_figures(results, drawn=["losses"])
    with saved_figure(path, 7, 2.3 * (2 + traced + len(figures))) as figure:
        axes = figure.subplots(2 + traced + len(figures))
        for panel, (title, by_node) in zip(axes[2 + traced :], figures, strict=True):
            draw_trace(panel, title, by_node)
        _branch_losses(axes[0], first.grid, first.before, first.after)
        _voltages(axes[1], first.grid, first.before, first.after)
        if traced:
            _convergence(axes[2], first.grid, first.before.losses_mw, solved)


def _branch_losses(axes: Axes, grid: Grid, before: Flow, after: Flow) -> None:
    losses = np.array([(flow.s_from + flow.s_to).real for flow in (before, after)])
    rows, label = np.flatnonzero(grid.closed), "Branch"
    if len(rows) > _MOST_BRANCHES:
        label = f"The {_MOST_BRANCHES} of {len(rows)} branches that lose most"
        rows = np.argsort(-losses.max(axis=0), kind="stable")[:_MOST_BRANCHES]
    wording = Wording(grid)
    factor, unit, _ = wording.power(before.losses_mw)
    bars = zip(losses, (-0.2, 0.2), ("before", "after"), (ORANGE, BLUE), strict=True)
    for each, shift, when, colour in bars:
        name = f"{when}: {factor * each.sum():.4g} {unit}"
        axes.bar(np.arange(len(rows)) + shift, factor * each[rows], 0.4, color=colour, label=name)
    ends = np.column_stack([grid.branches.from_bus, grid.branches.to_bus])[rows].tolist()
    dash = "–\n" if wording.names else "–"
    name_ticks(axes, [dash.join(bus_label(wording, bus) for bus in pair) for pair in ends], label)
    axes.set(title="Losses by branch", ylabel=unit)
    legend_above(axes)


def _voltages(axes: Axes, grid: Grid, before: Flow, after: Flow) -> None:
    places, few = np.arange(len(grid.buses)), len(grid.buses) <= 60
    wording, buses = Wording(grid), grid.buses.number.tolist()
    bases = np.array([wording.voltage(bus).factor for bus in buses])
    for flow, when, colour, marker in (before, "before", ORANGE, "s"), (after, "after", BLUE, "o"):
        vm = np.where(flow.voltage != 0, np.abs(flow.voltage), np.nan)
        size = (4 if few else 2) * (1.3 if flow is before else 1)
        axes.plot(places, bases * vm, marker, color=colour, markersize=size, label=when)
    low, high = axes.get_ylim()
    label, reach = "limits", max(high - low, 0.02 * bases.max())
    for limits in bases * grid.buses.vm_min, bases * grid.buses.vm_max:
        near = np.where((limits > low - reach) & (limits < high + reach), limits, np.nan)
        if not np.isnan(near).all():  # a far limit would flatten the profile
            axes.hlines(near, places - 0.5, places + 0.5, GREY, linewidth=1, label=label, zorder=1)
            label = ""
    bus_ticks(axes, wording, buses)
    axes.set(title="Voltage profile", ylabel=wording.voltage_symbol)
    legend_above(axes)


def expected_losses(grid: Grid, result: OptimizeResult) -> Floats:
    """Rows of iteration and MW. Each node traces its own share, in the nodes' per unit."""
    totals: dict[int, float] = defaultdict(float)
    traced = sorted({step for trace in result.traces["losses"].values() for step, _ in trace})
    for trace in result.traces["losses"].values():
        shares, share = dict(trace), 0.0
        for iteration in traced:
            # An island that has finished keeps its last figure.
            totals[iteration] += (share := shares.get(iteration, share))
    base_mva = node_base_mva(grid)
    return np.array([traced, [base_mva * totals[step] for step in traced]])


def _convergence(
    axes: Axes, grid: Grid, initial_mw: float, results: Sequence[OptimizeResult]
) -> None:
    factor, unit, _ = Wording(grid).power(initial_mw)
    axes.axhline(factor * initial_mw, color=GREY, linestyle=":", label="before")
    if len(results) == 1 and results[0].losses_mw is not None:
        axes.axhline(factor * results[0].losses_mw, color=INK, ls="--", lw=1, label="after")
    for index, result in enumerate(results):
        if "losses" in result.traces:
            iterations, losses_mw = expected_losses(grid, result)
            style = series_style(index, len(iterations))
            axes.plot(iterations, factor * losses_mw, label=plain(result.method), **style)
        elif result.losses_mw is not None:
            line = factor * result.losses_mw
            axes.axhline(line, color=INK, linestyle="--", linewidth=1, label=plain(result.method))
    axes.set(title="Losses that the nodes expect", xlabel="Iteration", ylabel=unit)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend_above(axes)
