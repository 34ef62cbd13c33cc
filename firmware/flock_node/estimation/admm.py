"""ADMM with an adaptive penalty, after Zou et al. (2021), whose equations the numbers name.

Each area keeps its own copy of the neighbours' buses that its readings involve. An iteration is
one Gauss-Newton step in every area, then one message along every link. docs/papers.md lists the
departures from the paper.
"""

from math import sqrt

from flock_node.estimation.flood import Flood, tree_diameter
from flock_node.estimation.overlap import DIVERGED, Overlap, take_step
from flock_node.estimation.rows import reading_rows, reference_rows
from flock_node.job import OK
from flock_node.linalg.fronts import Fronts, scaled, values_at
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from flock_node.estimation.attempts import Attempt
    from flock_node.hints import Outcome, Row, State, Steps
    from flock_node.job import Job

NEEDS_DIRECT_LINKS = True

_TOLERANCE = const(1e-4)
_SINGLE_TOLERANCE = const(1e-6)  # smaller steps are rounding noise
_FIRST_PENALTY = const(1e5)
_IMBALANCE = const(10)  # mu of (26)
_FACTOR = const(2)
_MOST_TURNS = const(10)
_PENALTIES = 1e-3, 1e15  # within these, single precision neither overflows nor outweighs a pin
_MAX_ITERATIONS = const(10000)
_STINT = const(250)  # iterations between two looks at J, since a tight stop may never be met


def estimate(job: "Job", attempt: "Attempt") -> "Steps[Outcome]":
    settings, x = job.settings, job.x
    overlap = Overlap(job)
    yield from overlap.meet()
    penalty, pairs = _resume(job, overlap)
    tolerance = attempt.tolerance(_TOLERANCE, _SINGLE_TOLERANCE)
    cliques = [reading.columns() for reading in overlap.readings]
    fronts = Fronts(cliques + [(column,) for column in overlap.own])
    most = _STINT if attempt.done else _MAX_ITERATIONS
    flood = Flood(job.net, tree_diameter(job.net), most)
    balancer = _Balancer()
    while not flood.verdict():
        rows = reference_rows(job.area, x)
        for pair in pairs:
            rows += pair.rows(x, penalty)
        rows += reading_rows(overlap.readings, x, job.cold and not flood.round)
        yield from fronts.factor(rows)
        moved = take_step(x, fronts.solve({}))
        flood.begin(moved < tolerance, moved >= DIVERGED)
        job.trace_state(attempt.done + flood.round, x)
        job.trace("penalty", attempt.done + flood.round, penalty)
        primal, dual = yield from _exchange(flood, pairs, x, penalty)
        if not settings["fixed_penalty"]:
            penalty = balancer.balanced(penalty, primal, dual)
    job.memory["admm"] = penalty, pairs
    if overlap.switches:
        from flock_node.estimation.switches import kept_flows

        attempt.flows = kept_flows(overlap, x)
    rounds = attempt.done + flood.round
    if attempt.done and not flood.has_diverged():  # its stop was met before, so now J decides
        attempt.is_met = flood.verdict() == OK
        attempt.is_last = rounds >= _MAX_ITERATIONS or (attempt.is_last and attempt.is_met)
        return OK, flood.round
    if flood.verdict() != OK and job.net.parent is None:
        how = "diverged" if flood.has_diverged() else "had not settled"
        job.alarm("ADMM %s after %d iterations: try another --penalty" % (how, rounds))
    return flood.verdict(), flood.round


class _Pair:
    """This area's side of the constraints of (5) with one neighbour.

    `agreed` is x_kl. The `multipliers` are v_kl: unscaled, they survive a change of penalty.
    After the `columns` come the `flows`: the two also agree on what passes a switch between them.
    """

    def __init__(self, peer: int, columns: list[int], flows: "Sequence[Row]", x: "State") -> None:
        self.peer = peer
        self.columns = columns
        self._flows = flows
        self.agreed = self._values(x)
        self.multipliers = [0.0] * len(self.agreed)

    def _values(self, x: "State") -> list[float]:
        flows = [by[0] * x[at[0]] + by[1] * x[at[1]] + zero for at, by, zero in self._flows]
        return values_at(x, self.columns) + flows

    def rows(self, x: "State", penalty: float) -> "list[Row]":
        """The pull of (10), towards p of (9)."""
        weight = sqrt(penalty)
        shared: list[Row] = [((column,), (1.0,), 0.0) for column in self.columns]
        return [
            (at, scaled(weight, by), weight * (agreed - value) - multiplier / weight)
            for (at, by, _), value, agreed, multiplier in zip(
                shared + list(self._flows), self._values(x), self.agreed, self.multipliers
            )
        ]

    def offer(self, x: "State", penalty: float) -> list[float]:
        """The penalty, then the values. With the multipliers in them, rounding cannot pile up."""
        return [penalty] + [a + v / penalty for a, v in zip(self._values(x), self.multipliers)]

    def settle(self, x: "State", penalty: float, theirs: "Sequence[float]") -> tuple[float, float]:
        """Steps (7b) and (7c). Return the squares of the residuals (19) and (25), over rho's."""
        their_share = theirs[0] / (penalty + theirs[0])
        primal = dual = 0.0
        for index, value in enumerate(self._values(x)):
            mine = value + self.multipliers[index] / penalty
            gap = their_share * (mine - theirs[index + 1])
            apart, shift = value - (mine - gap), self.agreed[index] - (mine - gap)
            self.agreed[index], self.multipliers[index] = mine - gap, penalty * gap
            primal += apart * apart
            dual += shift * shift
        return primal, dual


def _resume(job: "Job", overlap: Overlap) -> tuple[float, list[_Pair]]:
    """The last scan's penalty and multipliers, where the overlap is still the same."""
    penalty = _bounded(job.settings["penalty"] or _FIRST_PENALTY)
    earlier: list[_Pair] = []
    if not job.cold:
        penalty, earlier = job.memory.get("admm", (penalty, earlier))
    pairs = []
    for peer in job.net.peers:
        columns = sorted(overlap.borrowed[peer] + overlap.lent[peer])
        kept = [pair for pair in earlier if pair.peer == peer and pair.columns == columns]
        flows: Sequence[Row] = ()
        if overlap.switches:
            from flock_node.estimation.switches import flow_rows

            flows = flow_rows([each for each in overlap.switches if each.far_node == peer], columns)
        pairs.append(kept[0] if kept else _Pair(peer, columns, flows, job.x))
    return penalty, pairs


def _exchange(
    flood: Flood, pairs: list[_Pair], x: "State", penalty: float
) -> "Steps[tuple[float, float]]":
    for pair in pairs:
        flood.send(pair.peer, pair.offer(x, penalty))
    primal = dual = 0.0
    for pair in pairs:
        squares = pair.settle(x, penalty, (yield from flood.receive(pair.peer)))
        primal += squares[0]
        dual += squares[1]
    return sqrt(primal), sqrt(dual)


class _Balancer:
    """Equation (26). A penalty that keeps turning back may only rise from then on.

    The iterates then swing. Changes in step with that feed it, and a higher penalty damps it.
    """

    def __init__(self) -> None:
        self._way = self._turns = 0

    def balanced(self, penalty: float, primal: float, dual: float) -> float:
        way = (primal > _IMBALANCE * dual) - (dual > _IMBALANCE * primal)
        if not way or (way < 0 and self._turns >= _MOST_TURNS):
            return penalty
        self._turns += way == -self._way
        self._way = way
        return _bounded(penalty * _FACTOR if way > 0 else penalty / _FACTOR)


def _bounded(penalty: float) -> float:
    return min(max(penalty, _PENALTIES[0]), _PENALTIES[1])
