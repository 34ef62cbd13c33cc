"""Which methods are too slow for a run's grid and scan period, judged before they are tried."""

from collections.abc import Sequence
from typing import NamedTuple

from gridflock.model.objective import unsuited
from gridflock.model.record import Header, ScanFigures


class Growth(NamedTuple):
    """A count for one scan, as a power of the number of nodes."""

    factor: float
    exponent: float

    def at(self, nodes: int) -> float:
        return float(self.factor * nodes**self.exponent)


class Cost(NamedTuple):
    rounds: Growth
    messages: Growth


# Fitted to warm scans of the built-in grids on the virtual runtime; docs/dashboard.md has the
# counts. The sweep is left out, since no method is faster.
COSTS = {
    "estimator": {
        "admm": Cost(Growth(11, 0.6), Growth(11, 1.55)),
        "consensus": Cost(Growth(18, 1.6), Growth(13, 3)),
    },
    "optimizer": {
        "incremental-cost": Cost(Growth(15, 2), Growth(30, 2.8)),  # from cold
        "tracing": Cost(Growth(13, 1), Growth(20, 1.12)),
        "tracing-literal": Cost(Growth(125, 0.5), Growth(114, 0.78)),
    },
}
# Emulated nodes share a processor, so their messages add up, wherever in the grid they are sent.
_PROCESS_MESSAGE_S = 1.2e-3
_VIRTUAL_MESSAGE_S = 0.4e-3


def slow_methods(
    header: Header, expiry_s: float, recent: Sequence[ScanFigures]
) -> dict[str, dict[str, str]]:
    """A warning for each method that would not finish within a scan, by its role and name."""
    # The quickest round of late has this network's delays, and no wait for a lost frame.
    round_s = min((s.solve_s / s.rounds for s in recent if s.solve_s and s.rounds), default=0.0)
    return {
        role: {
            name: warning
            for name, cost in costs.items()
            if not unsuited(name, header.objective, header.case.line_limit)
            if (warning := _warning(name, cost, header, expiry_s, round_s))
        }
        for role, costs in COSTS.items()
    }


def _warning(name: str, cost: Cost, header: Header, expiry_s: float, round_s: float) -> str:
    nodes, virtual = len(set(header.owner)), header.runtime == "virtual"
    rounds, messages = (growth.at(nodes) for growth in cost)
    waiting_s = rounds * round_s
    taken_s = max(waiting_s, messages * (_VIRTUAL_MESSAGE_S if virtual else _PROCESS_MESSAGE_S))
    if nodes == 1 or taken_s <= header.scan_s:
        return ""
    felt_s = waiting_s if virtual else taken_s  # the virtual clock stands still while nodes work
    if felt_s >= expiry_s:
        effect = f"Commands expire after {expiry_s:g} s, so the nodes would never dispatch."
    elif felt_s > header.scan_s:
        effect = "The nodes would skip scans."
    else:
        effect = "The run would fall behind the clock, and answer slowly."
    return (
        f"On {nodes} nodes, {name} needs roughly {_rough(rounds)} rounds and {_rough(taken_s)} s "
        f"for each scan, and a scan is due every {header.scan_s:g} s. {effect} "
        "It suits a run with fewer --areas or a longer --scan."
    )


def _rough(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.10g}"
