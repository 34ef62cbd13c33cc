"""A dispatch: branches' losses or buses' prices, voltages before and after, and the way there."""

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
from gridflock.model.wording import Unit, Wording
from gridflock.studies.optimize import OptimizeResult
from gridflock.views.plots.axes import bus_label, bus_ticks, legend_above, name_ticks
from gridflock.views.plots.figure import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    method_name,
    saved_figure,
    series_style,
)
from gridflock.views.plots.traces import draw_trace, traced_figures

_MOST_BRANCHES = 40


def plot_dispatches(results: Sequence[OptimizeResult], path: str | PathLike[str]) -> None:
    """Draw dispatches of one grid. Before and after are the first one's.

    Those made with `trace=True` also show what their nodes expected at each iteration.
    """
    solved = [result for result in results if result.status == "ok"]
    if not (solved and (first := solved[0]).grid and first.before and first.after):
        raise InputError("there is no dispatch to plot")
    traced = any(first.objective in result.traces for result in solved)
    figures = traced_figures(results, drawn=[first.objective])
    with saved_figure(path, 7, 2.3 * (2 + traced + len(figures))) as figure:
        axes = figure.subplots(2 + traced + len(figures))
        for panel, (title, by_node) in zip(axes[2 + traced :], figures, strict=True):
            draw_trace(panel, title, by_node)
        if first.prices:
            _prices(axes[0], first.grid, solved)
        else:
            _branch_losses(axes[0], first.grid, first.before, first.after)
        _voltages(axes[1], first.grid, first.before, first.after)
        if traced:
            _convergence(axes[2], first.grid, solved)


def _prices(axes: Axes, grid: Grid, results: Sequence[OptimizeResult]) -> None:
    wording, size = Wording(grid), 4 if len(grid.buses) <= 60 else 2
    for index, result in enumerate(results):
        places = [grid.index[each.bus] for each in result.prices]
        prices = [wording.price.factor * each.price_per_mwh for each in result.prices]
        marker, label = "o+x"[index % 3], method_name(result.method)
        axes.plot(places, prices, marker, markersize=size * (1.5 if index else 1), label=label)
    bus_ticks(axes, wording, grid.buses.number.tolist())
    axes.set(title="Prices", ylabel=wording.price.symbol)
    axes.ticklabel_format(axis="y", useOffset=False)
    legend_above(axes)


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


def expected_totals(grid: Grid, result: OptimizeResult) -> Floats:
    """Rows of iteration and MW, or cost an hour if that is the objective.

    Each node traces its own share: of the losses, in the nodes' per unit.
    """
    by_node = result.traces[result.objective]
    totals: dict[int, float] = defaultdict(float)
    traced = sorted({step for trace in by_node.values() for step, _ in trace})
    for trace in by_node.values():
        shares, share = dict(trace), 0.0
        for iteration in traced:
            # An island that has finished keeps its last figure.
            totals[iteration] += (share := shares.get(iteration, share))
    scale = 1 if result.objective == "cost" else node_base_mva(grid)
    return np.array([traced, [scale * totals[step] for step in traced]])


def _convergence(axes: Axes, grid: Grid, results: Sequence[OptimizeResult]) -> None:
    by_cost = results[0].objective == "cost"
    initial = (results[0].initial_cost_per_h if by_cost else results[0].initial_losses_mw) or 0.0
    factor, unit, _ = Unit(1, "an hour") if by_cost else Wording(grid).power(initial)
    axes.axhline(factor * initial, color=GREY, linestyle=":", label="before")
    for index, result in enumerate(results):
        is_traced, label = result.objective in result.traces, method_name(result.method)
        final = result.cost_per_h if by_cost else result.losses_mw
        if final is not None and (len(results) == 1 or not is_traced):
            name = "after" if is_traced else label
            axes.axhline(factor * final, color=INK, linestyle="--", linewidth=1, label=name)
        if is_traced:
            iterations, totals = expected_totals(grid, result)
            axes.plot(iterations, factor * totals, label=label, **series_style(index, len(totals)))
    title = f"{'Cost' if by_cost else 'Losses'} that the nodes expect"
    axes.set(title=title, xlabel="Iteration", ylabel=unit)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend_above(axes)
