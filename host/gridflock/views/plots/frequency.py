"""A recorded run's frequency and synchroscopes, as panels of its report's figure."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from flock_sim.grid import Floats, Grid
from gridflock.model.record import OFF_NOMINAL_HZ
from gridflock.model.wording import Wording
from gridflock.views.plots.axes import legend_above
from gridflock.views.plots.figure import BLUE, GREY, PALETTE, plain
from gridflock.views.plots.run_history import History, Panel

_MOST_CURVES = 3  # beside the first; the legend has room for no more


def frequency_panels(history: History) -> list[Panel]:
    """Those that the run has figures for."""
    panels: list[Panel] = [_frequency] if any(history.islands) else []
    return panels + ([_angles] if any(history.synchroscopes) else [])


def _frequency(axes: Axes, history: History, grid: Grid, style: dict[str, Any]) -> None:
    times, main_hz = history.times, history.column("frequency_hz")
    adrift = ([island for island in each[1:] if not island.has_utility] for each in history.islands)
    others = _curves([{island.bus: island.frequency_hz for island in each} for each in adrift])
    label = "most loaded island" * bool(others)
    axes.plot(times, main_hz, color=BLUE, linewidth=2, label=label, **style)
    _plot_by_bus(axes, times, others, "island of bus", grid, style)
    on_utility = np.array([bool(each) and each[0].has_utility for each in history.islands])
    if on_utility.any():
        axes.fill_between(
            times, 0, 1, where=on_utility.tolist(), step="mid", color=GREY, alpha=0.15, linewidth=0,
            transform=axes.get_xaxis_transform(), label="on the utility",
        )  # fmt: skip
    if grid.droop:
        nominal_hz, (low, high) = grid.droop.frequency_hz, axes.get_ylim()
        axes.axhline(nominal_hz, color=GREY, linewidth=0.8, zorder=1)
        if np.nanmax(np.abs(np.append(main_hz, [*others.values()]) - nominal_hz), initial=0) < 1e-6:
            low = high = nominal_hz  # matplotlib gives a flat curve a span of several hertz
        axes.set_ylim(min(low, nominal_hz - OFF_NOMINAL_HZ), max(high, nominal_hz + OFF_NOMINAL_HZ))
    axes.set(title="Frequency", ylabel="Hz")
    if others or on_utility.any():
        legend_above(axes)


def _angles(axes: Axes, history: History, grid: Grid, style: dict[str, Any]) -> None:
    angles = _curves([{s.bus: s.angle_deg for s in each} for each in history.synchroscopes])
    _plot_by_bus(axes, history.times, angles, "bus", grid, style | {"linestyle": ""})
    axes.axhline(0, color=GREY, linewidth=0.8, zorder=1)
    axes.set(title="Angle across a breaker that waits to close", ylabel="degrees")
    legend_above(axes)


def _curves(scans: list[dict[int, float | None]]) -> dict[int, Floats]:
    buses = sorted({bus for scan in scans for bus in scan})
    return {bus: np.array([scan.get(bus) for scan in scans], dtype=float) for bus in buses}


def _plot_by_bus(
    axes: Axes,
    times: Floats,
    curves: dict[int, Floats],
    what: str,
    grid: Grid,
    style: dict[str, Any],
) -> None:
    """With markers, since a curve may last for one scan."""
    wording = Wording(grid)
    look: dict[str, Any] = {"linestyle": "--", "linewidth": 1} | style | {"marker": "."}
    for index, (bus, values) in enumerate(curves.items()):
        is_named = index < _MOST_CURVES
        label = f"{what} {plain(wording.bus(bus), 16)}" * is_named
        axes.plot(
            times, values, color=PALETTE[1 + index] if is_named else GREY, label=label, **look
        )
