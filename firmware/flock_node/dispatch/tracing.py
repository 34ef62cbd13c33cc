"""Loss minimisation by power-flow tracing, after Riva Sanseverino et al. (2015).

An iteration traces the flows from the generators to the sinks, carries corrections back from the
sinks to the generators, and judges the result by a power flow. It needs a radial grid and one node
a bus. docs/papers.md lists the departures from the paper.
"""

from math import sqrt

from flock_node.dispatch.tracing_flow import Point, RadialFlow
from flock_node.dispatch.tracing_paths import LOSSLESS, Chooser, Path, merge, supply
from flock_node.job import INFEASIBLE, NOT_CONVERGED, OK, UNSUPPORTED
from flock_node.membership.collection import highest
from flock_protocol import const
from flock_protocol.lehmer import Lehmer

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from flock_node.hints import Outcome, Steps
    from flock_node.job import Job
    from flock_node.model.area import Bus
    from flock_node.model.line import Line

NEEDS_DIRECT_LINKS = True

_LEAST_GAIN = const(0.01)  # the paper's stop, as a share of the losses
_MAX_ITERATIONS = const(30)
_MARGIN = const(0.02)  # of the room to a limit, kept back for what (13) leaves out
_OWN_GENERATORS = -1  # the name of the path that has no line
_UNCHANGED = const("unchanged")
_VERDICTS = "", OK, _UNCHANGED, INFEASIBLE, NOT_CONVERGED
_OBSTACLES = (
    "",
    "tracing moves active power only: use --control p, or the sweep",
    "tracing needs one node a bus, with none missing: use --areas bus, or the sweep",
    "tracing needs a radial grid, and this one has a loop or parallel lines: use the sweep",
)


def dispatch(job: "Job") -> "Steps[Outcome]":
    obstacle, up = yield from _survey(job)
    if obstacle:
        if job.net.parent is None:
            job.alarm(obstacle)
        return UNSUPPORTED, 0
    lehmer = job.memory.setdefault("tracing", Lehmer(job.settings["seed"], job.net.node))
    flow, chooser, progress = RadialFlow(job, up), Chooser(lehmer), _Progress()
    start = point = flow.start(job.x)
    _, verdict = yield from flow.solve(point, progress.judge)
    job.trace("losses", 0, point.own_losses)
    iterations, step = 0, 1.0
    while not verdict:
        iterations += 1
        paths = yield from _trace(job, point)
        trial = Point(point.x, point.p + (yield from _correct(job, point, paths, chooser, step)))
        is_better, verdict = yield from flow.solve(trial, progress.judge)
        if is_better:
            point = trial
        else:
            chooser.regret()
            step /= 2
        job.trace("losses", iterations, point.own_losses)
    status = _VERDICTS[verdict]
    if status in (OK, _UNCHANGED):
        _set_targets(job.area.buses[0], (point if status == OK else start).p)
        return OK, iterations
    yield from _explain(job, point, status)
    return status, iterations


def _survey(job: "Job") -> "Steps[tuple[str, Line | None]]":
    """What keeps tracing from this grid, if anything, and the line towards the slack."""
    net, buses = job.net, job.area.buses
    lines = {line.far_node: line for bus in buses for line in bus.lines}
    odd = int(len(buses) != 1 or any(peer not in lines for peer in net.peers))
    ends, slack = sum(len(bus.lines) for bus in buses), int(any(bus.reference for bus in buses))
    towards = None if slack else net.parent
    for child in net.children:
        (their_odd, their_ends, their_slack), _ = yield from net.receive(child)
        odd, ends, slack = odd | their_odd, ends + their_ends, slack | their_slack
        towards = child if their_slack else towards
    if net.parent is not None:
        net.send(net.parent, (odd, ends, slack))
    faults = [job.settings["control"] != "p", bool(odd), ends != 2 * (net.size - 1)]
    (obstacle,), _ = yield from net.broadcast((faults.index(True) + 1 if any(faults) else 0,))
    return _OBSTACLES[obstacle], None if towards is None else lines.get(towards)


def _trace(job: "Job", point: Point) -> "Steps[list[Path]]":
    """Follow the power downstream. Return a path for each inflow, then one for own generators."""
    net, bus = job.net, job.area.buses[0]
    paths = []
    for line in point.inflows:
        _, upstream = yield from net.receive(line.far_node)
        paths.append(_extend(upstream, line, point))
    if bus.generators:
        low = sum(generator.p_min for generator in bus.generators) - point.p
        high = sum(generator.p_max for generator in bus.generators) - point.p
        if bus.reference:  # it takes whatever the corrections miss
            low, high = -_spare(-low), _spare(high)
        paths.append(Path(0.0, LOSSLESS, low, high))
        paths[-1].flow = point.p
    merged = merge(paths)
    # Each outflow is corrected with no knowledge of the others, so it may count on only its part.
    ways = len(point.outflows)
    for line in point.outflows:
        offer = merged.slope, merged.curvature * ways, merged.low / ways, merged.high / ways
        net.send(line.far_node, (), offer)
    return paths


def _extend(upstream: "Sequence[float]", line: "Line", point: Point) -> Path:
    slope, curvature, low, high = upstream
    flow, reactive, bend = _arriving(line, point)
    if line.limit:
        apparent = line.limit * (1 + point.x[line.columns[1]])
        most = sqrt(max(apparent * apparent - reactive * reactive, 0.0))
        low, high = max(low, -_spare(most + flow)), min(high, _spare(most - flow))
    path = Path(slope + bend * flow, curvature + bend, low, high)
    path.flow = flow
    return path


def _arriving(line: "Line", point: Point) -> tuple[float, float, float]:
    """The P and Q that a line brings, and the second derivative of its losses (13) in P."""
    p, q, _, _ = line.power(point.x)
    vm = (1 + point.x[line.columns[1]]) / line.tap
    return -p, -q, 2 * abs(line.r) / (vm * vm)


def _spare(room: float) -> float:
    return room * (1 - _MARGIN if room > 0 else 1 + _MARGIN)


def _correct(
    job: "Job", point: Point, paths: list[Path], chooser: Chooser, step: float
) -> "Steps[float]":
    """The backward phase, from the sinks upstream. Return the change of this bus's generation."""
    net, has_generators = job.net, bool(job.area.buses[0].generators)
    asked = 0.0
    for line in point.outflows:
        asked += (yield from net.receive(line.far_node))[1][0]
    supply(asked, paths)
    names = [line.id for line in point.inflows] + [_OWN_GENERATORS] * has_generators
    chooser.correct(names, paths, step)
    for line, path in zip(point.inflows, paths):
        flow, _, bend = _arriving(line, point)
        more_losses = bend * path.change * (flow + path.change / 2)  # by (15)
        net.send(line.far_node, (), (path.change + more_losses,))
    return paths[-1].change if has_generators else 0.0


class _Progress:
    """The slack's judgement of each operating point: first by the limits, then by the losses."""

    def __init__(self) -> None:
        self._points = 0
        self._first = self._best = 0.0, 0.0

    def judge(self, point: Point) -> tuple[int, int]:
        """Whether the point is the best so far, and the verdict."""
        self._points += 1
        found, (violation, losses) = (point.violation, point.losses), self._best
        if self._points == 1:
            self._first = self._best = found
            return 1, _VERDICTS.index(NOT_CONVERGED if point.unbalanced else "")
        is_better = not point.unbalanced and found < self._best
        if is_better:
            self._best = found
        settled = _is_close(point.losses, losses) and not point.unbalanced
        if violation:
            settled = settled and _is_close(point.violation, violation)
        done = settled or self._points > _MAX_ITERATIONS
        return int(is_better), _VERDICTS.index(self._verdict() if done else "")

    def _verdict(self) -> str:
        if self._best[0]:
            return INFEASIBLE
        worthwhile = self._first[0] or not _is_close(self._best[1], self._first[1])
        return OK if worthwhile else _UNCHANGED


def _is_close(new: float, old: float) -> bool:
    return abs(new - old) <= _LEAST_GAIN * abs(old)


def _set_targets(bus: "Bus", p: float) -> None:
    """The generators of a bus take equal parts of its change, as far as their limits let them."""
    units = [Path(0.0, 1.0, g.p_min - g.p, g.p_max - g.p) for g in bus.generators]
    supply(p - sum(generator.p for generator in bus.generators), units)
    for generator, unit in zip(bus.generators, units):
        generator.target = generator.p + unit.change, generator.q, generator.vm


def _explain(job: "Job", point: Point, status: str) -> "Steps[None]":
    excess, limit = point.worst
    _, (owner,) = yield from highest(job.net, excess, (job.net.node,))
    if owner == job.net.node and status == INFEASIBLE:
        job.alarm("tracing found no dispatch that keeps " + limit)
    elif owner == job.net.node:
        job.alarm("tracing found no power flow for the present set-points and loads")
