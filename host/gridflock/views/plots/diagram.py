"""A grid's one-line diagram on matplotlib axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array

from flock_sim.grid import Floats, Grid
from gridflock.model.wording import Wording
from gridflock.views.diagram_layout import branch_bends, bus_positions
from gridflock.views.plots.axes import bus_label
from gridflock.views.plots.figure import GREY, INK

_NUMBERED_FROM_PT = 8  # a smaller disc cannot hold a number that can be read


def draw_grid(
    axes: Axes,
    grid: Grid,
    bus_colours: Any = "white",
    branch_colours: Any = GREY,
    branch_styles: Sequence[str] | None = None,
) -> Floats:
    """Buses are discs, or squares if they have a generator. Return their positions.

    Colours are one for all, or one for each row. Open branches are dotted.
    """
    points = bus_positions(grid)
    ends = points[grid.from_rows], branch_bends(grid, points), points[grid.to_rows]
    share = np.linspace(0, 1, 17)
    weights = (1 - share) ** 2, 2 * share * (1 - share), share**2
    curves = np.einsum("cs,cbx->bsx", weights, ends)
    styles = np.where(grid.closed, branch_styles or "solid", "dotted").tolist()
    disc_pt = _disc_pt(axes, points)
    width_pt = np.clip(disc_pt / 9, 0.4, 1.8) * np.where(grid.closed, 1, 0.7)
    lines = LineCollection(list(curves), colors=branch_colours, linewidths=width_pt)
    lines.set_linestyle(styles or "solid")
    axes.add_collection(lines)
    _draw_buses(axes, grid, points, bus_colours, disc_pt)
    drawn = np.concatenate([points, *curves])
    (left, bottom), (right, top) = drawn.min(axis=0) - 0.7, drawn.max(axis=0) + 0.7
    axes.set(xlim=(left, right), ylim=(bottom, top))
    axes.set_axis_off()
    return points


def _disc_pt(axes: Axes, points: Floats) -> float:
    size_pt = np.array(axes.bbox.size) * 72 / axes.figure.dpi
    return float(np.clip(0.8 * (size_pt / (np.ptp(points, axis=0) + 1.4)).min(), 1.5, 20))


def _draw_buses(axes: Axes, grid: Grid, points: Floats, colours: Any, disc_pt: float) -> None:
    fills = np.broadcast_to(to_rgba_array(colours), (len(points), 4))
    generates = np.isin(grid.buses.number, grid.generators.bus)
    for marker, rows in (("o", ~generates), ("s", generates)):
        axes.scatter(
            points[rows, 0], points[rows, 1], disc_pt**2, fills[rows],
            marker=marker, edgecolors=INK, linewidths=min(disc_pt / 20, 0.7), zorder=3,
        )  # fmt: skip
    if disc_pt < _NUMBERED_FROM_PT:
        return
    size_pt = disc_pt * min(0.5, 1.4 / len(str(grid.buses.number.max())))
    dark = fills[:, :3] @ [0.3, 0.59, 0.11] < 0.5
    for (x, y), number, on_dark in zip(points, grid.buses.number, dark, strict=True):
        colour = "white" if on_dark else INK
        axes.text(x, y, str(number), size=size_pt, color=colour, ha="center", va="center_baseline")
    _name_buses(axes, grid, points, disc_pt)


def _name_buses(axes: Axes, grid: Grid, points: Floats, disc_pt: float) -> None:
    wording = Wording(grid)
    backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1}
    for bus in wording.names:
        axes.annotate(
            bus_label(wording, bus), points[grid.index[bus]], (0, -disc_pt / 2 - 3),
            textcoords="offset points", size=min(0.6 * disc_pt, 9), color=INK,
            ha="center", va="top", bbox=backing,
        )  # fmt: skip
