"""Axes that several figures need: one place for each bus or branch, and a legend."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from gridflock.model.wording import Wording
from gridflock.views.plots.figure import plain

_MOST_TICKS = 20
_LONGEST_NAME = 16


def name_ticks(axes: Axes, names: Sequence[object], label: str) -> None:
    """Bus numbers are labels and may have gaps, so things stand side by side, in their order."""
    longest = max((len(line) for name in names for line in str(name).split("\n")), default=0)
    upright = longest * min(len(names), _MOST_TICKS) > 70
    step = -(-len(names) // (_MOST_TICKS * (1 + upright))) or 1
    places = range(0, len(names), step)
    axes.set_xticks(places, [str(names[place]) for place in places], rotation=90 * upright)
    axes.set(xlabel=label, xlim=(-0.7, len(names) - 0.3))
    axes.grid(False, axis="x")


def bus_ticks(axes: Axes, wording: Wording, buses: Sequence[int]) -> None:
    name_ticks(axes, [bus_label(wording, bus) for bus in buses], "Bus")


def bus_label(wording: Wording, bus: int) -> str:
    return plain(wording.label(bus), _LONGEST_NAME)


def legend_above(axes: Axes) -> None:
    """Beside the title, where it can cover no data."""
    axes.legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=6, borderaxespad=0, borderpad=0.3,
        columnspacing=1.2, handletextpad=0.4, fontsize=8,
    )  # fmt: skip
