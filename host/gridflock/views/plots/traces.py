"""A panel for each figure that a method keeps with `job.trace`."""

from collections.abc import Collection, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gridflock.views.plots.axes import legend_above
from gridflock.views.plots.figure import GREY, INK, method_name, plain, series_style
from gridflock.views.traces import Solution

ByNode = dict[int, list[tuple[int, float]]]

_NAMED_NODES = 6
_DECADES_FOR_LOG = 2
_PENALTY = "ADMM's penalty"


def traced_figures(
    results: Sequence[Solution], drawn: Collection[str] = ()
) -> list[tuple[str, ByNode]]:
    """Each with its title, but for those that are `drawn` in another way."""
    figures = []
    for result in results:
        for name, by_node in result.traces.items():
            title = f"{plain(name, 24)} ({method_name(result.method, 24)})"
            if name not in drawn:
                figures.append(
                    (_PENALTY if (result.method, name) == ("admm", "penalty") else title, by_node)
                )
    return figures


def draw_trace(axes: Axes, title: str, by_node: ByNode) -> None:
    named, steps = len(by_node) <= _NAMED_NODES, "steps-post" if title == _PENALTY else "default"
    for index, (node, trace) in enumerate(sorted(by_node.items())):
        label = f"node {node}" if named else "each node" * (index == 0)
        style = series_style(index, len(trace)) if named else {"color": GREY, "linewidth": 0.6}
        axes.plot(*np.transpose(trace), drawstyle=steps, label=label, **style)
    iterations, values = np.concatenate(list(by_node.values())).T
    if not named:
        each = np.unique(iterations)
        medians = [np.median(values[iterations == step]) for step in each]
        axes.plot(each, medians, ".-"[len(each) > 1], drawstyle=steps, color=INK, label="median")
    positive = values[values > 0]
    spans = (
        not (values < 0).any() and len(positive) and np.ptp(np.log10(positive)) > _DECADES_FOR_LOG
    )
    if spans or title == _PENALTY:
        axes.set_yscale("log")
        low, high = axes.get_ylim()
        axes.set_ylim(low / 3, high * 3)  # a whole decade, so that only powers of ten are named
    axes.set(title=title, xlabel="Iteration", ylabel="ρ" * (title == _PENALTY))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend_above(axes)
