"""Checks a communication graph for consensus against the links that the nodes will have."""

import re

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from gridflock.cluster.layout import Layout
from gridflock.model.errors import InputError

_PAIR = r" *[0-9]{1,10} *- *[0-9]{1,10} *"
_SHOWN = 20


def check_graph(text: str | None, layout: Layout) -> None:
    """A graph is "ties" (all links), "tree", or pairs of nodes that join each island's nodes."""
    if text in (None, "ties", "tree"):
        return
    if not isinstance(text, str) or not re.fullmatch(rf"{_PAIR}(,{_PAIR})*", text):
        raise InputError(f"--graph is ties, tree, or pairs of nodes such as 1-3,3-9, not {text!r}")
    pairs = [sorted(map(int, pair.split("-"))) for pair in text.split(",")]
    ties = _ties(layout)
    for one, other in pairs:
        if [one, other] not in ties:
            known = ",".join(f"{a}-{b}" for a, b in ties[:_SHOWN]) + ",..." * (len(ties) > _SHOWN)
            raise InputError(
                f"--graph: no line joins nodes {one} and {other}. A node has the number of its "
                f"lowest bus, and the links are {known or 'none'}"
            )
    group = _groups(sorted(layout.shares), pairs)
    for one, other in ties:
        if group[one] != group[other]:
            raise InputError(f"--graph leaves no way from node {one} to node {other}")


def _ties(layout: Layout) -> list[list[int]]:
    lines, closed, owner = layout.grid.branches, layout.grid.closed, layout.owner
    ends = zip(lines.from_bus[closed].tolist(), lines.to_bus[closed].tolist(), strict=True)
    joined = {frozenset((owner[one], owner[other])) for one, other in ends}
    return sorted(sorted(pair) for pair in joined if len(pair) == 2)


def _groups(nodes: list[int], pairs: list[list[int]]) -> dict[int, int]:
    ends = tuple(np.searchsorted(nodes, pairs).T)
    graph = coo_array((np.ones(len(pairs)), ends), shape=(len(nodes), len(nodes)))
    return dict(zip(nodes, connected_components(graph, directed=False)[1].tolist(), strict=True))
