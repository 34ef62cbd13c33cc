"""State estimates: the voltage profile, how each method converged, and what it traced."""

from collections.abc import Sequence
from os import PathLike

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter

from flock_sim.grid import Floats
from gridflock.model.errors import InputError
from gridflock.model.wording import Wording
from gridflock.studies.estimate_result import EstimateResult
from gridflock.views.plots.axes import bus_ticks, legend_above
from gridflock.views.plots.figure import BLUE, Z_95, method_name, saved_figure, series_style
from gridflock.views.plots.traces import draw_trace, traced_figures

_FLOOR = 1e-12  # a logarithmic axis has no zero


def plot_estimates(results: Sequence[EstimateResult], path: str | PathLike[str]) -> None:
    """Draw estimates of one grid from the same readings. The profile is the first one's.

    Those made with `trace=True` also show their way to the central estimate, or, if that is not
    among them, to the first.
    """
    solved = [result for result in results if result.status == "ok"]
    if not solved:
        raise InputError("there is no estimate to plot")
    reference = next((result for result in solved if result.method == "central"), solved[0])
    traced = [result for result in solved if result.iterates]
    figures = traced_figures(results)
    panels = [["voltage"] * 2] + [["angle"] * 2] * (not Wording(solved[0].grid).is_dc)
    panels += [["iterations", "rounds"]] * bool(traced) + [
        [str(n)] * 2 for n in range(len(figures))
    ]
    with saved_figure(path, 7, 2.1 * len(panels)) as figure:
        axes = figure.subplot_mosaic(panels)  # type: ignore[arg-type]
        _profile(axes["voltage"], axes.get("angle"), solved[0])
        if traced:
            _convergence(axes["iterations"], axes["rounds"], traced, reference)
        for number, (title, by_node) in enumerate(figures):
            draw_trace(axes[str(number)], title, by_node)


def _state(result: EstimateResult) -> Floats:
    """Rows of voltage, angle and their deviations. A dark bus has NaN."""
    state = np.array([(b.vm, b.va_deg, b.vm_std, b.va_std_deg) for b in result.buses]).T
    return np.where(state[0] > 0, state, np.nan)


def _profile(voltage: Axes, angle: Axes | None, result: EstimateResult) -> None:
    vm, va_deg, vm_std, va_std_deg = _state(result)
    wording, buses = Wording(result.grid), [bus.bus for bus in result.buses]
    vm, vm_std = np.array([vm, vm_std]) * [wording.voltage(bus).factor for bus in buses]
    size = 3.5 if len(vm) <= 60 else 2 if len(vm) <= 400 else 0.6
    label = f"{method_name(result.method)}, with 95 % intervals"
    panels = [(voltage, vm, vm_std)]
    if angle:
        panels.append((angle, va_deg, va_std_deg))
        angle.set(title="Estimated angle", ylabel="Degrees")
    for axes, values, deviations in panels:
        axes.errorbar(
            range(len(vm)), values, Z_95 * deviations,
            fmt="o", color=BLUE, markersize=size, elinewidth=size / 3.5, label=label,
        )  # fmt: skip
        bus_ticks(axes, wording, buses)
    voltage.set(title="Estimated voltage", ylabel=wording.voltage_symbol)
    legend_above(voltage)


def distances(result: EstimateResult, reference: EstimateResult) -> Floats:
    """Rows of iteration, rounds, and the largest difference in p.u. or radians."""
    vm, va_deg = _state(reference)[:2]
    live, rows = ~np.isnan(vm), []
    for iterate in sorted(result.iterates, key=lambda iterate: iterate.iteration):
        turned = np.angle(np.exp(1j * np.radians(iterate.va_deg - va_deg)))
        distance = np.abs([iterate.vm - vm, turned])[:, live].max()
        if not np.isnan(distance):  # as it is while some nodes have not got that far
            rows.append((iterate.iteration, iterate.rounds, max(distance, _FLOOR)))
    return np.array(rows).reshape(-1, 3).T


def _convergence(
    by_iteration: Axes, by_round: Axes, results: Sequence[EstimateResult], reference: EstimateResult
) -> None:
    for index, result in enumerate(results):
        iterations, rounds, distance = distances(result, reference)
        style = series_style(index, len(distance))
        by_iteration.semilogy(iterations, distance, **style)
        by_round.semilogy(rounds, distance, label=method_name(result.method), **style)
    by_iteration.set(title="Convergence", xlabel="Iteration")
    by_iteration.set_ylabel(f"Distance from {method_name(reference.method)}\n(p.u. or rad)")
    by_round.set(xlabel="Rounds")
    for axes in by_iteration, by_round:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        if len(results) > 1:  # methods differ by orders of magnitude
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter(NullFormatter())
    legend_above(by_round)
