"""What must hold in every storm, judged from the plant's own state and the central solver."""

from dataclasses import replace

import numpy as np

from flock_sim.limits import limits_beyond
from flock_sim.network import build_network, holds_voltage
from gridflock.solvers.estimator import estimate_centrally
from gridflock.solvers.optimizer import optimize_centrally
from tests.support.storms.draw import STORM_SCANS

_ROUNDING = 1e-6  # of single precision
_EXPIRY_SCANS = 3
_STATED_NOISE = 0.002  # what exact meters claim; an island of two buses has too few to disprove it
_REVIEW_SCANS = 3  # for which a meter stays out after one reading that was far off
_RECOVERY_SCANS = 5  # after the storm: for time-outs to end, and the last faults' commands to land


def nodes_send_only_safe_commands(storm, log):
    grid = storm.loaded.grid
    units, buses = grid.generators, grid.buses
    for report in log.reports + log.steering:
        assert not report.commands or (report.epoch, report.scan) not in log.spoiled, report
        assert not report.commands or report.consistent, report
        for command in report.commands:
            row, at = command.generator, grid.generator_rows[command.generator]
            held_vm = log.observations[command.scan - 1].vm[row]
            for value, low, high in (
                (command.p_mw, units.p_min_mw[row], units.p_max_mw[row]),
                (command.q_mvar, units.q_min_mvar[row], units.q_max_mvar[row]),
                (command.vm, min(buses.vm_min[at], held_vm), max(buses.vm_max[at], held_vm)),
            ):
                assert np.isfinite(value) and low - _ROUNDING <= value <= high + _ROUNDING, command


def the_plant_gets_only_fresh_commands(storm, log):
    for command, scan in log.applied:
        assert scan - command.scan < _EXPIRY_SCANS, (command, scan)
        then, now = log.observations[command.scan - 1], log.observations[scan - 1]
        assert (then.closed == now.closed).all() and (then.modes == now.modes).all(), command


def no_estimate_mixes_scans(storm, log):
    """The load jumps at every scan, so readings of two scans cannot fit one's truth."""
    events = {event.do for event in storm.loaded.scenario.event}
    if storm.sparse or storm.false_meter or "drop-meter" in events:
        return
    noise = storm.loaded.scenario.meters.noise
    guessing = {r.epoch for r in log.reports if r.stands_in_for or not r.whole}
    for report in log.reports:
        if report.consistent and not (noise and report.epoch in guessing):
            truth = np.abs(log.snapshots[report.scan - 1].flow.voltage)
            tolerance = 5 * noise + (2e-3 if report.epoch in guessing else 1e-4)
            for row, deviation in zip(report.buses, report.state[1::2], strict=True):
                if log.owner[storm.loaded.grid.buses.number[row]] == report.node:
                    error = abs(1 + deviation - truth[row])
                    assert error < tolerance, (report.scan, report.node, error)


def nothing_fails_or_goes_dark(storm, log):
    errors = {node.error for snapshot in log.snapshots for node in snapshot.nodes} - {""}
    assert not errors, errors
    for snapshot in log.snapshots:
        grid = snapshot.grid
        supplied = np.isin(grid.island, grid.island[grid.generator_rows[grid.running]])
        assert (snapshot.flow.voltage[supplied] != 0).all(), snapshot.scan


def the_nodes_end_in_control(storm, log):
    last = log.snapshots[-1]
    assert log.result.status == "ok", log.result.reason
    assert all(n.up and n.behind <= 1 and not n.stands_in_for for n in last.nodes), last.nodes
    for meter in last.excluded:  # one scan in 10,000 is meant to fail its test by chance
        assert storm.loaded.meters.index(meter) in _lately_accused(storm, log), meter


def _lately_accused(storm, log):
    """The meters that the central estimator names in the last scans' readings."""
    for snapshot in log.snapshots[-_REVIEW_SCANS:]:
        sample = log.observations[snapshot.scan - 1].sample
        given = zip(storm.loaded.meters, sample.value, sample.sigma, strict=True)
        readings = [replace(meter, value=value, sigma=sigma) for meter, value, sigma in given]
        alpha = storm.loaded.scenario.control.alpha
        yield from estimate_centrally(snapshot.grid, readings, alpha=alpha).bad_slots


def no_violation_grows_in_the_calm(storm, log):
    calm = log.snapshots[STORM_SCANS + _RECOVERY_SCANS :]
    if any(snapshot.served.min() < 1 for snapshot in calm):  # restoring load may break limits
        return
    before = _violations(calm[0])
    for limit, excess in _violations(calm[-1]).items():
        assert excess < before.get(limit, 0) + _doubt(storm, limit[0]) + 2e-4, (limit, excess)


def the_end_is_the_optimum_or_an_alarm(storm, log):
    last, control = log.snapshots[-1], storm.loaded.scenario.control.control
    broken = {
        limit: excess
        for limit, excess in _violations(last).items()
        if excess > 1e-4 + _doubt(storm, limit[0])
    }
    assert not broken or any("no dispatch keeps" in alarm for alarm in last.alarms), broken
    best = optimize_centrally(_backed_off(last.grid, storm), control)
    if best.status == "ok":
        noise = storm.loaded.scenario.meters.noise
        for limit, excess in _violations(last).items():
            assert excess <= 1e-4 + _lacking_margin(last.grid, limit, noise), (limit, excess)
        allowed_mw = best.losses_mw * (1.002 + noise) + 1e-6 + 2e-4 * noise
        assert storm.sparse or log.result.losses_mw <= allowed_mw, (log.result.losses_mw, best)


def _lacking_margin(grid, limit, noise):
    """A margin takes at most a quarter of a generator's range, which may be less than the noise."""
    kind, _, bus, _ = limit
    units, here = grid.generators, grid.running & (grid.generators.bus == bus)
    spans = {"p": units.p_max_mw - units.p_min_mw, "q": units.q_max_mvar - units.q_min_mvar}
    return max(3 * noise - spans[kind][here].sum() / 4, 0) if kind in spans else 0


def is_on_its_way(storm, log):
    """With exact meters, nothing moves a generator but the way to its goal."""
    before, last = (log.snapshots[at].grid.generators.p_mw for at in (-4, -1))
    return not storm.loaded.scenario.meters.noise and np.abs(last - before).max() > 1e-3


def may_be_chance(storm, promise):
    """A margin is three deviations, so one scan's noise crosses it about once in a thousand."""
    is_of_the_optimum = promise.__name__ == the_end_is_the_optimum_or_an_alarm.__name__
    return is_of_the_optimum and storm.loaded.scenario.meters.noise > 0


def _violations(snapshot):
    beyond = limits_beyond(snapshot.grid, snapshot.flow, 0)
    return {(limit.kind, limit.side, limit.bus, limit.to): limit.excess_pu for limit in beyond}


def _doubt(storm, kind, least_noise=0):
    """About the most that meters and forecasts can mislead, in a grid with 1 p.u. of load."""
    share = 0.4 if storm.sparse else 4 * max(storm.loaded.scenario.meters.noise, least_noise)
    return share * (0.05 if kind == "v" else 1)


def _backed_off(grid, storm):
    """The grid with what follows from the loads kept that far inside its limits."""
    least = _STATED_NOISE if 2 in np.bincount(grid.island) else 0
    power, voltage, units = _doubt(storm, "p", least), _doubt(storm, "v", least), grid.generators
    rating = grid.branches.rate_mva

    def inside(low, high, margin):
        margin = np.minimum(margin, (high - low) / 2.001)
        return low + margin, high - margin

    vm_min, vm_max = inside(grid.buses.vm_min, grid.buses.vm_max, voltage)
    p_min, p_max = inside(units.p_min_mw, units.p_max_mw, power)
    holds_q = ~holds_voltage(build_network(grid).role)[grid.generator_rows]
    stays = holds_q & (storm.loaded.scenario.control.control == "p")  # a new limit would move it
    q_min, q_max = inside(units.q_min_mvar, units.q_max_mvar, power * ~stays)
    return (
        grid.with_buses(vm_min=vm_min, vm_max=vm_max)
        .with_branches(rate_mva=np.maximum(rating - power, rating / 100))
        .with_generators(p_min_mw=p_min, p_max_mw=p_max, q_min_mvar=q_min, q_max_mvar=q_max)
    )


PROMISES = (
    nodes_send_only_safe_commands,
    the_plant_gets_only_fresh_commands,
    no_estimate_mixes_scans,
    nothing_fails_or_goes_dark,
    the_nodes_end_in_control,
    no_violation_grows_in_the_calm,
    the_end_is_the_optimum_or_an_alarm,
)
OF_THE_END = the_nodes_end_in_control, the_end_is_the_optimum_or_an_alarm
