"""The host's running picture of what the nodes have reported."""

from dataclasses import replace

import numpy as np

from flock_protocol.config import HOLDS_Q, OFF, SLACK
from flock_protocol.status import NONE
from flock_sim.grid import Complexes, Flags, Grid, Ints
from flock_sim.network import build_network
from flock_sim.powerflow import Flow, branch_flows
from flock_sim.readings import Reading
from gridflock.cluster.cluster import Cluster
from gridflock.cluster.reports import NO_TARGET, Report, sets_no_target
from gridflock.loop.frequency import metered_frequency
from gridflock.loop.snapshot import Estimate, NodeState
from gridflock.model.results import RESTS_ON_LEVERAGE, wrapped_degrees
from gridflock.model.text import listed
from gridflock.plants.gate import Refusal, describe_refusals
from gridflock.plants.port import GridState, Observation

_METER_ERROR = 0.02  # of a limit
_LEAST_SPAN = 0.25  # of the other limit, where that is more: a meter errs near zero too


class Reported:
    """`latest` has each live node's last report, and `steering` its secondary control's."""

    def __init__(self, cluster: Cluster) -> None:
        self.latest: dict[int, Report] = {}
        self.steering: dict[int, Report] = {}
        self._cluster = cluster
        self._state, self._spread = np.full((2, len(cluster.layout.grid.buses), 2), np.nan)
        self._stamp = np.zeros(len(self._state), dtype=np.int64)

    def take(self, report: Report) -> bool:
        """Return False for one that a later report has overtaken."""
        before = self.latest.get(report.node)
        if before and before.scan > report.scan:
            return False
        self.latest[report.node] = report
        own = self._cluster.layout.shares[report.node].buses
        for at, row in enumerate(report.buses):
            # Across a partition, a bus's own node knows better than one that stands in for it.
            stamp = 2 * report.scan + (not report.stands_in_for or row in own)
            if stamp >= self._stamp[row]:
                self._stamp[row], self._state[row] = stamp, report.state[2 * at : 2 * at + 2]
                if report.deviations:
                    self._spread[row] = report.deviations[2 * at : 2 * at + 2]
        return True

    def forget_absent(self) -> None:
        for node in self.latest.keys() - self._cluster.hub.roster.holders.keys():
            del self.latest[node]
        oldest = self._cluster.hub.scan - self._cluster.expiry_ms / self._cluster.scan_ms
        self.steering = {n: report for n, report in self.steering.items() if report.scan > oldest}

    def estimate(self, live: Flags) -> Estimate:
        state, spread = (np.where(live[:, None], a, np.nan) for a in (self._state, self._spread))
        degrees = wrapped_degrees(state[:, 0]), np.degrees(spread[:, 0])
        age_s = (self._cluster.hub.scan - self._stamp // 2) * self._cluster.scan_ms / 1000
        age_s[np.isnan(state[:, 1])] = np.nan
        return Estimate(1 + state[:, 1], degrees[0], spread[:, 1], degrees[1], age_s)

    def grid_state(self, seen: Observation) -> GridState:
        """What the estimate implies, to show for want of the truth. NaN where it does not reach."""
        grid = self._cluster.layout.grid.with_branches(in_service=seen.closed)
        grid = grid.with_generators(in_service=seen.modes != OFF, vm=seen.vm)
        voltage = np.where(seen.live, (1 + self._state[:, 1]) * np.exp(1j * self._state[:, 0]), 0)
        network = build_network(grid)
        load = -voltage * (network.y_bus @ voltage).conj() * grid.base_mva
        outputs = seen.p_mw + 1j * seen.q_mvar
        np.add.at(load, grid.generator_rows, outputs)
        # Where an output is unread, it is the load that is known.
        for slot in np.flatnonzero(seen.sample.sigma < 0).tolist():
            meter = self._cluster.layout.meters[slot]
            row, part = grid.index[meter.bus], 1 if meter.kind == "p" else 1j
            excess = np.nan_to_num(seen.sample.value[slot] - (load[row] / part).real) * part
            outputs[np.flatnonzero(grid.running & (grid.generator_rows == row))[:1]] += excess
            load[row] += excess
        outputs = _saturated(grid, seen.modes, outputs)
        grid = grid.with_generators(p_mw=outputs.real)
        flows = (np.where(grid.closed, end, 0) for end in branch_flows(grid, network, voltage))
        flow = Flow(True, 0, voltage, outputs.real, outputs.imag, *flows)
        flow = replace(flow, frequency_hz=metered_frequency(grid, seen))
        return GridState(
            grid.with_buses(pd_mw=load.real, qd_mvar=load.imag), flow, seen.live.astype(float)
        )

    def prices(self, live: Flags) -> dict[int, float]:
        """By row. One that is too old to act on is no price."""
        cluster = self._cluster
        oldest = cluster.hub.scan - cluster.expiry_ms / cluster.scan_ms
        current = (report for report in self.latest.values() if report.scan > oldest)
        return {row: p for report in current for row, p in report.prices.items() if live[row]}

    def refusals(self) -> list[Refusal]:
        return [refusal for report in self.latest.values() for refusal in report.refusals]

    def steering_refusals(self) -> list[Refusal]:
        return [refusal for report in self.steering.values() for refusal in report.refusals]

    def is_blind(self) -> bool:
        return any(report.unobservable for report in self.latest.values())

    def excluded(self) -> list[Reading]:
        meters = self._cluster.layout.meters
        return [meters[slot] for report in self.latest.values() for slot in report.excluded]

    def rests_on_pseudo(self) -> list[Reading]:
        return [
            self._cluster.layout.meters[slot]
            for report in self.latest.values()
            for slot, (_, leverage) in report.residuals.items()
            if leverage > RESTS_ON_LEVERAGE and slot not in report.bad
        ]

    def alarms(self) -> list[str]:
        reports = self.latest.values()
        alarms = [text for report in reports for text in report.alarms]
        alarms += [f"{meter.describe()} reads false, and is left out" for meter in self.excluded()]
        if unobservable := sorted(bus for report in reports for bus in report.unobservable):
            alarms.append(f"no estimate: the readings do not determine bus {listed(unobservable)}")
        if any(report.status("estimate") == "not converged" for report in reports):
            alarms.append("no estimate: it did not converge")
        meters = self._cluster.layout.meters
        suspects = [meters[slot].describe() for report in reports for slot in report.suspects]
        alarms += [f"{name} may read false, but no estimate can do without it" for name in suspects]
        refusals = self.refusals() + self.steering_refusals()
        alarms += describe_refusals(refusals, self._cluster.layout.grid)
        alarms += [text for report in self.steering.values() for text in report.alarms]
        if not suspects and not all(report.consistent for report in reports):
            alarms.append("the readings fail the chi-squared test, but no one meter is to blame")
        if self._cluster.settings.optimizer.startswith("user_") and sets_no_target(reports):
            alarms.append(NO_TARGET)
        if resting := sorted({meter.bus for meter in self.rests_on_pseudo()}):
            alarms.append(f"the estimated load of bus {listed(resting)} rests on forecasts")
        return list(dict.fromkeys(alarms))

    def nodes(self) -> list[NodeState]:
        return [self._node(node) for node in self._cluster.layout.shares]

    def _node(self, node: int) -> NodeState:
        hub = self._cluster.hub
        device, report = hub.roster.holders.get(node), self.latest.get(node)
        if not device or not device.status or not device.configured:
            return NodeState(
                node,
                up=False,
                unplugged=node in hub.roster.unplugged,
                starting=hub.roster.is_starting(node, hub.now_ms),
            )
        status = device.status
        return NodeState(
            node,
            up=True,
            name=status.name,
            board=status.board,
            emulated=not device.is_board,
            parent=report.parent if report else None,
            stands_in_for=report.stands_in_for if report else (),
            behind=hub.scan - report.scan if report else None,
            free_heap=None if status.free_heap == NONE else status.free_heap,
            rssi_dbm=status.rssi_dbm or None,
            error=status.error,
            dropped=sum(status.dropped.values()),
        )


def _saturated(grid: Grid, modes: Ints, outputs_mva: Complexes) -> Complexes:
    """An output that is set or droops often sits at a limit, which only its meter then breaks."""
    units, read = grid.generators, np.array([outputs_mva.real, outputs_mva.imag])
    limits = np.array([[units.p_min_mw, units.q_min_mvar], [units.p_max_mw, units.q_max_mvar]])
    within, spans = np.clip(read, *limits), np.abs(np.nan_to_num(limits, posinf=0, neginf=0))
    error = _METER_ERROR * np.maximum(np.abs(within), _LEAST_SPAN * spans.max(axis=0))
    forms = grid.droop.forms if grid.droop else False
    is_bound = np.array([modes < SLACK, modes == HOLDS_Q]) | forms
    p_mw, q_mvar = np.where(is_bound & (modes != OFF) & (abs(read - within) <= error), within, read)
    return np.asarray(p_mw + 1j * q_mvar)
