"""A recorded run's prices, curtailment and charge, as panels of its report's figure."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from flock_sim.grid import Grid
from gridflock.model.wording import Wording
from gridflock.views.plots.axes import legend_above
from gridflock.views.plots.figure import BLUE, INK, ORANGE, PALETTE, plain
from gridflock.views.plots.run_history import History, Panel


def economy_panels(history: History) -> list[Panel]:
    """Those that the run has figures for."""
    panels = {"max_price_per_mwh": _prices, "curtailed_mw": _curtailment, "mean_charge": _charge}
    return [panel for name, panel in panels.items() if not np.isnan(history.column(name)).all()]


def _prices(axes: Axes, history: History, grid: Grid, style: dict[str, Any]) -> None:
    factor, unit, _ = Wording(grid).price
    look: dict[str, Any] = style | {"drawstyle": "steps-post"}
    for name, label, colour in ("max", "dearest bus", BLUE), ("min", "cheapest bus", ORANGE):
        prices = factor * history.column(f"{name}_price_per_mwh")
        axes.plot(history.times, prices, color=colour, label=label, **look)
    tariffs = history.of_generators["tariff_per_mwh"]
    for index, row in enumerate(np.flatnonzero(~np.isnan(tariffs).all(axis=0))):
        label = "tariff" * (index == 0)
        axes.plot(
            history.times, factor * tariffs[:, row], "--", color=INK, lw=1, label=label, **look
        )
    axes.set(title="Price", ylabel=unit)
    legend_above(axes)


def _curtailment(axes: Axes, history: History, grid: Grid, style: dict[str, Any]) -> None:
    available_mw = np.nansum(history.of_generators["available_mw"], axis=1)
    factor, unit, _ = Wording(grid).power(available_mw.max())
    curtailed = factor * history.column("curtailed_mw")
    axes.plot(history.times, factor * available_mw, color=BLUE, label="available", **style)
    axes.plot(history.times, curtailed, "--", color=ORANGE, label="curtailed", **style)
    axes.set(title="Solar and wind", ylabel=unit)
    legend_above(axes)


def _charge(axes: Axes, history: History, grid: Grid, style: dict[str, Any]) -> None:
    charges, wording = history.of_generators["charge"], Wording(grid)
    rows = np.flatnonzero(~np.isnan(charges).all(axis=0))
    for index, row in enumerate(rows):
        name = plain(f"bus {wording.bus(grid.generators.bus[row])}", 24)
        label, dashes = name * (len(rows) <= len(PALETTE)), ("-", "--", "-.")[index % 3]
        axes.plot(history.times, 100 * charges[:, row], ls=dashes, label=label, **style)
    axes.set(title="Charge", ylabel="%", ylim=(-5, 105))
    if len(rows) <= len(PALETTE):
        legend_above(axes)
