"""A grid's one-line diagram on matplotlib axes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.patches import FancyArrowPatch

from flock_sim.grid import Floats, Grid
from gridflock.layout import bus_positions
from gridflock.plots.figure import GREY, INK

_NUMBERED_FROM_PT = 8  # a smaller disc cannot hold a number that can be read


def draw_grid(
    axes: Axes,
    grid: Grid,
    bus_colours: Any = "white",
    branch_colours: Any = GREY,
    branch_styles: Sequence[str] | None = None,
) -> Floats:
    """Buses are discs, or squares if they have a generator. Return their positions.

    Colours are one for all, or one for each row. Open branches are dotted arcs.
    """
    points = bus_positions(grid)
    ends = np.stack([points[grid.from_rows], points[grid.to_rows]], axis=1)
    colours = np.broadcast_to(to_rgba_array(branch_colours), (len(ends), 4))
    styles = np.array(branch_styles or ["solid"] * len(ends))
    disc_pt, closed = _disc_pt(axes, points), grid.closed
    width_pt = float(np.clip(disc_pt / 9, 0.4, 1.8))
    lines = LineCollection(list(ends[closed]), colors=colours[closed], linewidths=width_pt)
    lines.set_linestyle(styles[closed].tolist() or "solid")
    axes.add_collection(lines)
    for one, other in ends[~closed]:
        arc: dict[str, Any] = {"connectionstyle": "arc3,rad=0.25", "arrowstyle": "-"}
        axes.add_patch(FancyArrowPatch(one, other, color=GREY, linestyle=":", **arc))
    _draw_buses(axes, grid, points, bus_colours, disc_pt)
    (left, bottom), (right, top) = points.min(axis=0) - 0.7, points.max(axis=0) + 0.7
    axes.set(xlim=(left, right), ylim=(bottom, top))
    axes.set_axis_off()
    return points


def _disc_pt(axes: Axes, points: Floats) -> float:
    size_pt = axes.bbox.size * 72 / axes.figure.dpi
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
