"""What a run gives back."""

from collections import deque
from dataclasses import dataclass, field, fields

import numpy as np

from flock_sim.grid import Grid
from gridflock.model.record import ScanRecord
from gridflock.model.results import BusPrice, GeneratorState, MeterName

_KEPT_NOTES = 1000
_KEPT_ENDLESS_SCANS = 10_000


@dataclass(frozen=True, slots=True)
class ScanSummary:
    """The plant at the moment of the readings, and the nodes' latest estimate against it."""

    t_s: float
    losses_mw: float | None
    nodes_up: int
    max_vm_error: float | None
    min_vm: float | None
    max_vm: float | None
    unserved_mw: float | None
    overload_mw: float | None
    estimate_age_s: float | None
    cost_per_h: float | None = None
    curtailed_mw: float | None = None
    charge: tuple[float, ...] = ()  # each battery's, as a share of its energy
    frequency_hz: float | None = None  # of the island with the most load
    load_mw: float | None = None  # that is served


@dataclass(frozen=True)
class LogLine:
    t_s: float
    level: str
    text: str


@dataclass(frozen=True, kw_only=True)
class RunResult:
    """Losses and generators are the plant's, or with the `basis` "estimate" the nodes' belief.

    `alarms`, `bad_data` and `rests_on_pseudo` are as they stood at the end. `log` keeps its last
    thousand lines. `set_points` are the nodes' latest, which were applied only if it was `armed`.
    """

    status: str
    reason: str
    generators: list[GeneratorState]
    initial_losses_mw: float | None
    losses_mw: float | None
    scans: list[ScanSummary]
    alarms: list[str]
    bad_data: list[MeterName]
    rests_on_pseudo: list[MeterName]
    log: list[LogLine]
    interrupted: bool
    basis: str
    armed: bool = True
    set_points: list[GeneratorState] = field(default_factory=list)
    objective: str = "losses"
    cost_per_h: float | None = None
    cost: float | None = None  # of the whole run, with each scan's cost held until the next
    prices: list[BusPrice] = field(default_factory=list)  # as the nodes last found them
    secondary: str | None = None  # the method, where there is droop
    grid: Grid | None = field(default=None, repr=False, compare=False)  # as the run began


class ResultBuilder:
    """Keeps the little of each record that the result needs."""

    def __init__(self, planned: int | None, scan_s: float) -> None:
        """`planned` is the count of scans, or None for a run with no end."""
        self.scans: deque[ScanSummary] = deque(maxlen=planned or _KEPT_ENDLESS_SCANS)
        self._planned, self._scan_h = planned, scan_s / 3600
        self._cost: float | None = None
        self._log: deque[LogLine] = deque(maxlen=_KEPT_NOTES)
        self._initial_losses_mw: float | None = None
        self._set_points: dict[int, GeneratorState] = {}  # by row

    def add(self, record: ScanRecord) -> None:
        if self._initial_losses_mw is None:
            self._initial_losses_mw = record.summary.losses_mw
        if record.summary.cost_per_h is not None:
            self._cost = (self._cost or 0.0) + record.summary.cost_per_h * self._scan_h
        units, names = record.generators, {each.name for each in fields(ScanSummary)}
        figures = {name: value for name, value in record.summary if name in names}
        charge = tuple(share for share in units.charge if share is not None)
        self.scans.append(ScanSummary(**figures, charge=charge))
        given = zip(units.bus, units.p_set_mw, units.q_set_mvar, units.vm_set, strict=True)
        for row, (bus, p_mw, q_mvar, vm) in enumerate(given):
            if p_mw is not None and q_mvar is not None and vm is not None:
                self._set_points[row] = GeneratorState(bus, p_mw, q_mvar, vm)
        self._log += (LogLine(line.t_s, line.level, line.text) for line in record.log)

    def finish(self, last: ScanRecord, why: str, *, estimated: bool, is_blind: bool) -> RunResult:
        """`why` is the reason for the record's status, and `estimated` whether ever soundly."""
        status, interrupted = last.summary.status or "ok", len(self.scans) != self._planned
        reason = "; ".join(dict.fromkeys([why, *last.alarms])) if why else ""
        units = last.generators
        shed = any(
            vm and lost for vm, lost in zip(last.buses.vm, last.buses.unserved_mw, strict=True)
        )
        if status == "ok" and shed and last.summary.secondary is not None:
            status, reason = "infeasible", "; ".join(last.alarms) or "load is shed"
        elif status == "ok" and (shed or (any(units.running) and set(last.buses.vm) == {0})):
            status, reason = "not converged", "the plant's power flow has no solution at full load"
        elif not (interrupted or estimated) and (status == "ok" or is_blind):
            status = "unobservable" if is_blind else "not converged"
            reason = "; ".join(last.alarms) or "the nodes finished no scan; try a longer one"
        vm = [vm if running else 0.0 for vm, running in zip(units.vm, units.running, strict=True)]
        outputs = np.array([units.p_mw, units.q_mvar, vm], dtype=float).tolist()
        prices = zip(last.buses.bus, last.buses.price_per_mwh, strict=True)
        return RunResult(
            status=status,
            reason=reason,
            generators=list(map(GeneratorState, units.bus, *outputs)),
            initial_losses_mw=self._initial_losses_mw,
            losses_mw=last.summary.losses_mw,
            scans=list(self.scans),
            alarms=last.alarms,
            bad_data=[MeterName(m.kind, m.bus, m.to) for m in last.excluded],
            rests_on_pseudo=[MeterName(m.kind, m.bus, m.to) for m in last.rests_on_pseudo],
            log=list(self._log),
            interrupted=interrupted,
            basis=last.summary.basis,
            armed=last.summary.armed,
            objective=last.summary.objective,
            secondary=last.summary.secondary,
            cost_per_h=last.summary.cost_per_h,
            cost=self._cost,
            prices=[BusPrice(bus, price) for bus, price in prices if price is not None],
            set_points=[self._set_points[row] for row in sorted(self._set_points)],
        )
