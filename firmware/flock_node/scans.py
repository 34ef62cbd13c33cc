"""The program of an epoch: grow the tree, then estimate and dispatch, scan after scan."""

from flock_node.estimation.assessment import estimate_and_assess
from flock_node.job import INFEASIBLE, OK, UNSUPPORTED, Job, load_method
from flock_node.linalg.sweep import plan_sweep
from flock_node.membership.tree import grow_tree
from flock_protocol import const
from flock_protocol.config import ANGLE, SLACK, TIED
from flock_protocol.payloads import is_single, pack_records

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Sequence

    from flock_node.hints import Commands, Steps
    from flock_node.member import Member
    from flock_node.membership.net import Net

_LARGE_SHIFT = const(0.2)  # radians; from a flat start, Newton's method copes with smaller ones
_CLOCK_SHIFT = const(2)  # as `has_shift`: there are angle meters, whose clock shifts them all

# How far the operating point may move before the neighbours get a new backup.
_POWER_DRIFT = const(0.05)  # as a share of the largest injection
_LEAST_POWER = const(0.01)  # in per unit, so that an idle area's noise does not count
_VM_DRIFT = const(2e-4)


def serve_scans(member: "Member", net: "Net") -> "Steps[None]":
    """This returns, which ends the epoch, if a scan finds the switches changed."""
    while not member.latest:
        yield True
    job, scan = yield from _prepare(member, net)
    while True:
        if job.is_in_step:
            job.is_in_step, net.scan = False, scan
        else:
            scan = yield from _begin_scan(member, net, scan)
        for field in member.fields:
            if not (yield from field.read(job)):
                return
        member.gate.begin_scan()
        commands = (yield from _solve(member, job)) if job.area.buses or net.size > 1 else None
        member.gate.release(job, commands or {})
        _report(member, job)
        scan += 1


def _prepare(member: "Member", net: "Net") -> "Steps[tuple[Job, int]]":
    config, links, area = member.config, member.links, member.area
    area.switch(area.switching)  # afresh, since the last epoch has altered it
    job = Job(net, area, config)
    modes = [generator.mode for bus in area.buses for generator in bus.generators]
    mine = {
        "scan": member.latest,
        "settings_id": config.settings_id,
        "minus_settings_id": -config.settings_id,  # so that a maximum finds the least
        "single": is_single(),
        "missing": bool(links.missing()),
        "has_slack": SLACK in modes,
        "has_further_slack": TIED in modes,
        "has_shift": any(abs(line.shift) > _LARGE_SHIFT for line in area.all_lines),
    }
    for meter in area.meters:
        if meter.kind == ANGLE and job.sequence > 1:
            mine["has_shift"] = _CLOCK_SHIFT
    agreed = yield from grow_tree(net, mine)
    while agreed["settings_id"] != -agreed["minus_settings_id"]:
        yield True  # new settings are on their way, and will end this epoch
    job.single, job.has_slack = bool(agreed["single"]), bool(agreed["has_slack"])
    job.has_further_slack = bool(agreed["has_further_slack"])
    job.has_shift = bool(agreed["has_shift"])
    yield from member.survey(job, agreed["missing"])
    if not job.has_slack and net.parent is None and area.buses:
        area.buses[0].reference = True
    for bus in area.buses if job.single else ():
        for line in bus.lines:
            line.set_precision(True)
    job.sweep = yield from plan_sweep(net, area)
    if agreed["has_shift"] == _CLOCK_SHIFT:
        yield from load_method("estimation", "clocks").add_clocks(job)
    return job, agreed["scan"]


def _begin_scan(member: "Member", net: "Net", earliest: int) -> "Steps[int]":
    """The root names its newest scan, so a slow tree skips scans and never mixes them."""
    if net.parent is None:
        while net.scan and member.latest < earliest:
            yield True
        net.scan = max(member.latest, earliest)
        net.take_traffic()
    else:
        net.take_traffic()
        (net.scan,), _ = yield from net.receive(net.parent, any_scan=True)
    for child in net.children:
        net.send(child, (net.scan,))
    yield None
    return net.scan


def _solve(member: "Member", job: Job) -> "Steps[Commands | None]":
    if (yield from estimate_and_assess(job)) != OK:
        return None
    doubted = job.checks.failed
    for meter in job.area.meters:
        if meter.sigma < 0:  # which is how a Field says that an output is unread
            load_method("estimation", "unread").infer_output(job, meter)
            member.gate.begin_scan()
    loads = _infer_loads(job)
    if not doubted:
        _update_backup(member, job, *loads)
    name = job.settings["optimizer"]
    if name == "none":
        return None
    job.record_traffic()
    if job.pick_up:
        job.pick_up.add()
    ramp, obstacle = job.resting, ""
    if doubted or job.has_further_slack or not (job.whole and job.has_slack and job.direct):
        obstacle = load_method("dispatch", "obstacles").obstacle(job, load_method("dispatch", name))
    if ramp and not obstacle and (yield from ramp.rest(job)):
        job.record("dispatch", status=OK, iterations=0, **job.net.take_traffic())
        return ramp.commands
    job.is_in_step = False  # the tree may fall behind meanwhile
    return (yield from _dispatch(member, job, name, obstacle))


def _dispatch(member: "Member", job: Job, name: str, obstacle: str) -> "Steps[Commands | None]":
    method = load_method("dispatch", name)
    status, iterations = (UNSUPPORTED, 0) if obstacle else (yield from method.dispatch(job))
    if status == INFEASIBLE and job.is_guarded and name != "sweep":
        yield from load_method("dispatch", "relief").relieve(job)
    job.record("dispatch", status=status, iterations=iterations, **job.net.take_traffic())
    if obstacle:
        job.alarm("holding the set-points: " + obstacle)
        return None
    relieved, job.relieved = job.relieved, False
    if status != OK and not relieved:
        if job.ramp:
            job.ramp.scans = 0
        if job.net.parent is None and not job.is_study:
            job.alarm("holding the set-points: the dispatch is " + status)
        return None
    targets = None if job.checks.failed else member.gate.admit_targets(job)
    if member.config.is_study:  # one dispatch from exact readings
        return targets
    if not job.ramp:
        from flock_node.dispatch.ramp import start_ramp

        job.ramp = yield from start_ramp(job, member.config.settings)
    return (yield from job.ramp.steer(job, targets, relieved))


def _infer_loads(job: Job) -> tuple[list[float], list[float]]:
    """A load is what the generators give less the estimated injection.

    At an adopted bus nobody reads the generators, so there the load is taken to be as it last was.
    Return the injections of P and of Q at the configured buses.
    """
    configured = job.area.all_buses
    bus_p, bus_q = [0.0] * len(configured), [0.0] * len(configured)
    for bus in job.area.buses:
        p, q, _, _ = bus.injection(job.x)
        if not bus.adopted:
            row = configured.index(bus)
            bus_p[row], bus_q[row] = p, q
        given_p = given_q = 0.0
        for generator in bus.generators:
            given_p, given_q = given_p + generator.p, given_q + generator.q
        excess_p, excess_q = given_p - p - bus.load_p, given_q - q - bus.load_q
        if bus.adopted and bus.generators:
            bus.generators[0].p -= excess_p
            bus.generators[0].q -= excess_q
        else:
            bus.load_p += excess_p
            bus.load_q += excess_q
    return bus_p, bus_q


def _update_backup(member: "Member", job: Job, bus_p: list[float], bus_q: list[float]) -> None:
    """Send a new backup at the start of an epoch, and when the operating point has moved."""
    injections, voltages = bus_p + bus_q, [generator.vm for generator in job.area.all_generators]
    if job.backed_up:
        old_injections, old_voltages = job.backed_up
        drift = _POWER_DRIFT * max(map(abs, injections + [_LEAST_POWER]))
        if _near(old_injections, injections, drift) and _near(old_voltages, voltages, _VM_DRIFT):
            return
    job.backed_up = injections, voltages
    _send_backup(member, job, bus_p, bus_q)


def _send_backup(member: "Member", job: Job, bus_p: list[float], bus_q: list[float]) -> None:
    generators, links = job.area.all_generators, member.links
    fields = {
        "node": job.net.node,
        "scan": job.net.scan,
        "neighbours_count": len(links.neighbours),
        "neighbours": links.neighbours,
        "switching": job.area.switching,
        "bus_p": bus_p,
        "bus_q": bus_q,
        "p": [generator.p for generator in generators],
        "q": [generator.q for generator in generators],
        "vm": [generator.vm for generator in generators],
    }
    links.backups.write_own(member.config.area, fields)
    links.send_backups(links.in_use)


def _near(old: "Sequence[float]", new: "Sequence[float]", tolerance: float) -> bool:
    return all(abs(one - other) <= tolerance for one, other in zip(old, new))


def _report(member: "Member", job: Job) -> None:
    net = job.net
    for text in job.lasting_alarms:
        job.alarm(text)
    job.record_traffic()
    parent = -1 if net.parent is None else net.parent
    job.record("tree", parent=parent, size=net.size, whole=job.whole, adopted=job.adopted)
    member.node.uplink.report(member.epoch, net.scan, pack_records(job.records, is_single()))
    member.node.recover()
    job.records = []
