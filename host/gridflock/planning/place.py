"""Add meters until the grid is observable and its estimate is accurate enough."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from flock_sim.network import build_network
from flock_sim.powerflow import solve_flow
from flock_sim.readings import Reading
from gridflock.files.cases import CaseSource
from gridflock.files.operating_point import starting_point
from gridflock.model.errors import InputError
from gridflock.planning.accuracy import Accuracy
from gridflock.planning.choosers import Priority, Variance
from gridflock.planning.exchange import exchange
from gridflock.planning.inputs import Measurements, MeterPlace, read_inputs
from gridflock.planning.observe import island_labels
from gridflock.planning.rank import RankTracker
from gridflock.planning.sites import Site, Survey, with_meters

CHOOSERS = {"priority": Priority, "variance": Variance}


@dataclass(frozen=True)
class Step:
    """Where the plan stands with `meters` added, of which `meter` is the last."""

    meters: int
    meter: str
    islands: int
    error_percent: float | None  # None while the grid is unobservable


@dataclass(frozen=True)
class Placement:
    """`status` is "ok", "unreachable" (the target is) or "not converged" (the power flow).

    `added` has an entry for each reading; `meters` counts a P and Q pair once. An error is half the
    widest confidence interval of a voltage, in percent. `readings` is the completed set.
    """

    status: str
    reason: str
    method: str
    target_percent: float | None
    confidence: float
    meters: int = 0
    error_percent: float | None = None
    added: list[MeterPlace] = field(default_factory=list)
    trade_off: list[Step] = field(default_factory=list)
    readings: list[Reading] = field(default_factory=list, repr=False)


def place(
    case: CaseSource,
    measurements: Measurements,
    *,
    method: str = "priority",
    target_percent: float | None = None,
    confidence: float = 0.95,
    noise: float = 0.002,
    pseudo_sigma: float | None = None,
) -> Placement:
    """Complete a set of meters, judged at the case's own power flow.

    A new meter reads its true value, with a deviation of `noise` times that. With `pseudo_sigma`,
    every unmetered injection starts with a forecast that is unsure by that share.

    >>> place("feeder33", "meters.csv", method="variance", target_percent=0.2).added
    """
    _check(method, target_percent, confidence, noise, pseudo_sigma)
    grid, readings = read_inputs(case, measurements)
    grid = starting_point(grid, "pq")
    network, asked = build_network(grid), (method, target_percent, confidence)
    flow = solve_flow(grid, network)
    if not flow.converged:
        reason = f"{grid.name} has no power flow solution to judge the meters at"
        return Placement("not converged", reason, *asked)
    survey = Survey(grid, network, flow.voltage)
    if pseudo_sigma is not None:
        readings += survey.forecasts(readings, pseudo_sigma)
    try:
        plan = _Plan(survey, readings, confidence, noise)
        plan.make_observable(CHOOSERS[method])
        if method == "variance" and plan.sites:
            better = exchange(survey, readings, plan.sites, survey.free_sites(readings, noise))
            plan = _Plan(survey, readings, confidence, noise)
            plan.add(*better)
        reason = plan.reach(target_percent, CHOOSERS[method]) if target_percent else ""
    except np.linalg.LinAlgError:
        reason = "at this operating point the readings do not move with every voltage"
        return Placement("not converged", reason, *asked)
    return replace(
        Placement("unreachable" if reason else "ok", reason, *asked),
        meters=len(plan.sites),
        error_percent=plan.steps[-1].error_percent,
        added=[MeterPlace.of(reading) for site in plan.sites for reading in site.readings],
        trade_off=plan.steps,
        readings=plan.readings,
    )


class _Plan:
    """The meters added so far, and where each left the grid."""

    def __init__(
        self, survey: Survey, readings: list[Reading], confidence: float, noise: float
    ) -> None:
        self._survey, self._confidence, self._noise = survey, confidence, noise
        self._tracker = RankTracker(survey.grid, survey.network, readings)
        self.readings = readings
        self.sites: list[Site] = []
        self.steps: list[Step] = []
        self._record("")

    def add(self, *sites: Site) -> None:
        for site in sites:
            for reading in site.readings:
                self._tracker.add(reading)
            self.sites.append(site)
            self.readings = with_meters(self.readings, [site])
            self._record(site.describe())

    def make_observable(self, rule: type[Priority]) -> None:
        grid, network = self._survey.grid, self._survey.network
        chooser = rule(self._survey, self._survey.free_sites(self.readings, self._noise))
        # Powers give only differences of voltage, so each electrical island needs one voltmeter.
        known = {network.reference[grid.index[r.bus]] for r in self.readings if r.kind == "v"}
        for row in self._survey.references.tolist():
            if row not in known:
                self.add(chooser.first_voltage(row))
        while not self._tracker.observable:
            self.add(chooser.for_rank(self._tracker, self.readings))

    def reach(self, target_percent: float, rule: type[Priority]) -> str:
        """Add meters until the target is met. Gives the reason if it cannot be."""
        sites = self._survey.free_sites(self.readings, self._noise)
        everything = Accuracy(self._survey, with_meters(self.readings, sites))
        if (best := everything.error_percent(self._confidence)) > target_percent:
            return f"even a meter at every site leaves an error of {best:.3g} %"
        chooser = rule(self._survey, sites)
        for _ in sites:
            if self._accuracy.error_percent(self._confidence) <= target_percent:
                break
            self.add(chooser.for_accuracy(self._accuracy))
        return ""

    def _record(self, meter: str) -> None:
        error, survey = None, self._survey
        if self._tracker.observable:
            self._accuracy = Accuracy(survey, self.readings)
            error = self._accuracy.error_percent(self._confidence)
        labels = island_labels(survey.grid, self._tracker.unobservable_branches())
        islands = len(np.unique(labels[survey.network.live]))
        self.steps.append(Step(len(self.steps), meter, islands, error))


def _check(
    method: str, target: float | None, confidence: float, noise: float, pseudo_sigma: float | None
) -> None:
    if method not in CHOOSERS:
        raise InputError(f"the method is {' or '.join(CHOOSERS)}, not {method!r}")
    if not 0 < confidence < 1:
        raise InputError(f"the confidence is a share between 0 and 1, like 0.95, not {confidence}")
    for name, value in ("target", target), ("noise", noise), ("pseudo sigma", pseudo_sigma):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"the {name} must be a number above 0, not {value}")
