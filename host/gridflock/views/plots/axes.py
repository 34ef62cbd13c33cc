"""Axes that several figures need: one place for each bus or branch, and a fitting unit of power."""

from collections.abc import Sequence

from matplotlib.axes import Axes

_MOST_TICKS = 20


def name_ticks(axes: Axes, names: Sequence[object], label: str) -> None:
    """Bus numbers are labels and may have gaps, so things stand side by side, in their order."""
    longest = max((len(str(name)) for name in names), default=0)
    upright = longest * min(len(names), _MOST_TICKS) > 70
    step = -(-len(names) // (_MOST_TICKS * (1 + upright))) or 1
    places = range(0, len(names), step)
    axes.set_xticks(places, [str(names[place]) for place in places], rotation=90 * upright)
    axes.set(xlabel=label, xlim=(-0.7, len(names) - 0.3))
    axes.grid(False, axis="x")


def power_unit(largest_mw: float) -> tuple[float, str]:
    """A factor from MW, and the unit's name."""
    if not 0 < abs(largest_mw) < 1:
        return 1, "MW"
    return (1e3, "kW") if abs(largest_mw) >= 1e-3 else (1e6, "W")


def legend_above(axes: Axes) -> None:
    """Beside the title, where it can cover no data."""
    axes.legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=6, borderaxespad=0, borderpad=0.3,
        columnspacing=1.2, handletextpad=0.4, fontsize=8,
    )  # fmt: skip
