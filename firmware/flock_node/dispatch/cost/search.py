"""The sweep dispatch for cost. It steps as that for the losses does, and finds each bus's price.

A line's curvature depends on the prices at both its ends. They ride on the review, along the same
borders as a sweep's columns, so they take no more rounds and need no link along the line.
"""

from math import exp, log, sqrt

from flock_node.dispatch.cost.balance import Balance
from flock_node.dispatch.cost.control import CostControl
from flock_node.dispatch.cost.offers import report_prices
from flock_node.dispatch.cost.program import CostProgram
from flock_node.dispatch.limits import Review, Tuning
from flock_node.dispatch.margins import back_off, margins_are_due
from flock_node.dispatch.step_control import GO_ON
from flock_node.job import INFEASIBLE, NOT_CONVERGED, OK
from flock_node.membership.net import combine
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Iterable

    from flock_node.hints import Outcome, Row, State, Steps
    from flock_node.job import Job

_MOST_SWEEPS = const(60)  # about twice what the hardest of PGLib's cases takes
_WARM_SWEEPS = const(6)
_LEAST_FLOW = const(1e-3)  # in per unit: a grid with no load still needs a unit for its weights
_KEPT_ROOM = const(0.9)  # as a margin, of the room that a feasible state leaves
_VERDICTS = GO_ON, OK, INFEASIBLE, NOT_CONVERGED


def minimise_cost(job: "Job") -> "Steps[Outcome]":
    """Set the generators' targets, starting from the last scan's optimum where there is one."""
    if job.relief:
        from flock_node.dispatch.relief import relieve

        outcome = yield from relieve(job)
        if outcome and outcome[0] != OK:
            return _without_cost(job, outcome)
        job.relief = None
    search, job.cost_search = getattr(job, "cost_search", None), None
    status, sweeps = "", 0
    if search and not job.settings.get("varies"):
        if job.is_guarded and margins_are_due(job):
            yield from back_off(job, search.programs, job.x)
        status, sweeps = yield from search.run(job, 0, _WARM_SWEEPS)
    if status != OK:
        search = None  # frees its heap first
        search = yield from start(job)
        status, sweeps = yield from search.run(job, sweeps, _MOST_SWEEPS)
    assert search
    if status != OK:
        from flock_node.dispatch.blame import after_failure, worst_limit

        worst = worst_limit(search.programs, job.area.base_mva)
        search = None
        status, sweeps = yield from after_failure(job, worst, status, sweeps)
        if status != OK:
            return _without_cost(job, (status, sweeps))
        from flock_node.dispatch.relief import WITHIN_LIMITS

        # The limits can be kept after all, so it may be the margins that were in the way.
        search = yield from start(job, job.memory.pop(WITHIN_LIMITS, None))
        status, sweeps = yield from search.run(job, sweeps, _MOST_SWEEPS)
        if status != OK:
            if job.net.parent is None:
                job.alarm("the dispatch for cost did not converge, though the limits can be kept")
            return NOT_CONVERGED, sweeps
        job.relief = None
    job.cost_search, job.area.slack_price = search, search.slack_price
    for program in search.programs:
        program.set_targets()
        _name_held_voltage(job, program)
        if program.guessed_price is not None:
            text = "the slack's cost at bus %d went with its node, and is taken to be %.4g per MWh"
            job.alarm(text % (program.bus.number, program.guessed_price))
    report_prices(job, {c >> 1: price for c, price in search.prices.items() if not c & 1})
    return OK, sweeps


def _without_cost(job: "Job", outcome: "Outcome") -> "Outcome":
    if job.relieved and job.net.parent is None:
        job.alarm("until the limits can be kept, the dispatch ignores cost and there are no prices")
    return outcome


def _name_held_voltage(job: "Job", program: CostProgram) -> None:
    held = program.voltage
    if (
        program.holds_voltage
        and max(held.low - held.value, held.value - held.high) > held.tolerance
    ):
        from flock_node.dispatch.blame import describe

        job.alarm("no dispatch keeps " + describe(program, held, job.area.base_mva, ""))


def start(job: "Job", feasible: "State | None" = None) -> "Steps[CostSearch]":
    """Begin at the estimate, once the nodes have agreed on the grid's size and a typical price.

    Margins are narrowed as far as need be to leave a `feasible` state inside them.
    """
    buses, x = job.area.buses, dict(job.x)
    load = sum(sqrt(bus.load_p * bus.load_p + bus.load_q * bus.load_q) for bus in buses)
    (load, count), _ = yield from job.net.agree((load, len(buses)))
    unit = max(load / sqrt(count), _LEAST_FLOW)
    load, prices = max(load, unit), job.sweep.flat_state()
    programs = [CostProgram(job, bus, unit, prices) for bus in buses]
    worth = offered = priced = bounds = 0.0
    for program in programs:
        for limit in program.limits + program.p.blocks + program.q.blocks:
            bounds += len(limit.bounds)
        for block in program.p.blocks:
            size, price = min(block.high - block.low, load), abs(block.marginal()[0])
            if price:
                worth, priced = worth + size * (log(price) if job.single else price), priced + size
            offered += size
    (worth, offered, priced, bounds), _ = yield from job.net.agree((worth, offered, priced, bounds))
    price = 1.0
    if priced:  # single precision cannot bear a mean that one dear reserve has pulled far up
        price = exp(worth / priced) * priced / offered if job.single else worth / offered
    for column in prices:
        prices[column] = 0.0 if column & 1 else price
    for program in programs:
        program.begin(job, price)
        if job.is_guarded and program.holds_voltage:  # no dispatch moves it, so the rest goes on
            program.voltage.fixed, program.voltage.bounds = False, []
    if job.is_guarded:
        yield from back_off(job, programs, x)
    if feasible is not None:
        for program in programs:
            _make_room(program, feasible)
    control = CostControl(unit, load, price, max(bounds, 1), job.single)
    for program in programs:
        program.linearise(x)
        for limit in program.limits:
            limit.centre(control.tuning.barrier)
    return CostSearch(programs, x, prices, control)


def _make_room(program: CostProgram, x: "State") -> None:
    program.linearise(x)
    for limit in program.followers():
        for part in limit.blocks if isinstance(limit, Balance) else (limit,):
            for bound in part.bounds:
                if bound.sign > 0:
                    room = _KEPT_ROOM * max(limit.high - limit.value, 0.0)
                    bound.level = max(bound.level, part.high - room)
                else:
                    room = _KEPT_ROOM * max(limit.value - limit.low, 0.0)
                    bound.level = min(bound.level, part.low + room)


class CostSearch:
    """The iterate, kept from scan to scan. Only the root's control decides."""

    def __init__(
        self,
        programs: list[CostProgram],
        x: "State",
        prices: "State",
        control: CostControl,
    ) -> None:
        self.programs, self.prices = programs, prices
        self.slack_price = 0.0
        self._x, self._control, self._tuning = x, control, control.tuning

    def run(self, job: "Job", done: int, most: int) -> "Steps[Outcome]":
        """Take at most so many sweeps, and count them on from those already `done`."""
        for sweeps in range(1, most + 1):
            yield from job.sweep.up(self._rows())
            step, _, _ = yield from job.sweep.down(x=self._x)
            review, cost = Review(), 0.0
            prices = dict.fromkeys(self.prices, 0.0)
            for program in self.programs:
                program.review(step, self._tuning, review)
                for column, balance in zip(program.bus.columns, (program.p, program.q)):
                    prices[column] = balance.price + balance.price_step
                cost += program.p.cost()
                yield None
            job.trace("cost", done + sweeps, cost * job.area.base_mva)
            verdict, length = yield from self._hear_decision(job, review, prices, sweeps)
            for column in step:
                self._x[column] -= (1 - length) * step[column]
                self.prices[column] += length * (prices[column] - self.prices[column])
            for program in self.programs:
                for limit in program.limits:
                    limit.advance(length)
            if verdict:
                return verdict, done + sweeps
        return NOT_CONVERGED, done + most

    def _rows(self) -> "Iterable[Row]":
        for program in self.programs:
            program.linearise(self._x)
            yield from program.rows(self._x, self._tuning)

    def _hear_decision(
        self, job: "Job", review: Review, prices: "State", sweeps: int
    ) -> "Steps[tuple[str, float]]":
        """This fills in other nodes' `prices`. On the way up, one that is not known yet is 0."""
        net, kept, borders = job.net, job.sweep.kept, job.sweep.borders
        buses = job.area.buses
        level = sum(abs(prices[bus.columns[0]]) for bus in buses)
        at_slack = sum(prices[bus.columns[0]] for bus in buses if bus.reference)
        sums, maxima = review.totals()
        totals = [level, float(len(buses)), at_slack] + list(sums), list(maxima)
        for child, border in zip(net.children, borders):
            _, floats = yield from net.receive(child)
            combine(totals, floats[len(border) :])
            for column, price in zip(border, floats):
                prices[column] += price
        if net.parent is None:
            mean, review = totals[0][0] / totals[0][1], Review(totals[0][3:], totals[1])
            verdict, length = self._control.decide(review, mean, sweeps)
            code, tuning = _VERDICTS.index(verdict), self._control.tuning
            decision = [length, totals[0][2], tuning.barrier, tuning.softness, tuning.damping]
        else:
            net.send(net.parent, (), [prices[column] for column in kept] + totals[0] + totals[1])
            (code,), floats = yield from net.receive(net.parent)
            prices.update(zip(kept, floats))
            decision = list(floats[len(kept) :])
        for child, border in zip(net.children, borders):
            net.send(child, (code,), [prices[column] for column in border] + decision)
        yield None  # the frames leave now, so that the children work meanwhile
        self.slack_price, self._tuning = decision[1], Tuning(*decision[2:])
        return _VERDICTS[code], decision[0]
