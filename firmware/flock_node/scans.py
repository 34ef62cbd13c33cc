"""The program of an epoch: grow the tree, then estimate and dispatch, scan after scan."""

from flock_node.estimation.assessment import estimate_and_assess
from flock_node.job import OK, UNSUPPORTED, Job, load_method
from flock_node.linalg.sweep import plan_sweep
from flock_node.membership.tree import grow_tree
from flock_node.model.area import Area
from flock_protocol.config import SLACK, TIED
from flock_protocol.payloads import is_single, pack_records, unpack_numbers

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence

    from flock_node.hints import Steps
    from flock_node.member import Member
    from flock_node.membership.net import Net

_LARGE_SHIFT = 0.2  # radians; from a flat start, Newton's method copes with smaller ones


def serve_scans(member: "Member", net: "Net") -> "Steps[None]":
    """This returns, which ends the epoch, if a scan finds the switches changed."""
    while not member.latest:
        yield True
    switching = member.switching
    job, scan = yield from _prepare(member, net)
    while True:
        scan = yield from _begin_scan(member, net, scan)
        readings = unpack_numbers((yield from member.readings_of(scan)))
        if job.area.switching_in(readings) != switching:
            return
        job.area.read(readings)
        del readings
        panel = member.node.panel
        if panel:
            yield from panel.measure(job.area)
        if job.area.buses or net.size > 1:
            yield from _solve(member, job)
        if panel:
            panel.actuate(job.area)
        _report(member, job)
        scan += 1


def _prepare(member: "Member", net: "Net") -> "Steps[tuple[Job, int]]":
    config, links = member.config, member.links
    member.area = area = Area(config.area)  # afresh, since healing alters it
    area.switch(member.switching)
    job = Job(net, area, config.settings)
    modes = [generator.mode for bus in area.buses for generator in bus.generators]
    shifted = any(abs(line.shift) > _LARGE_SHIFT for line in area.all_lines)
    flags = is_single(), bool(links.missing()), SLACK in modes, TIED in modes, shifted
    mine = [member.latest, config.settings_id, -config.settings_id] + [int(f) for f in flags]
    scan, highest, lowest, *agreed = yield from grow_tree(net, mine)
    while highest != -lowest:  # new settings are on their way, and will end this epoch
        yield True
    job.single, gaps, job.has_slack, job.memory["tied"], job.memory["shifted"] = map(bool, agreed)
    if gaps:
        from flock_node.membership.healing import heal

        yield from heal(job, links)
    if not job.has_slack and net.parent is None and area.buses:
        area.buses[0].reference = True
    for bus in area.buses if job.single else ():
        for line in bus.lines:
            line.set_precision(True)
    job.sweep = yield from plan_sweep(net, area)
    return job, scan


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


def _solve(member: "Member", job: Job) -> "Steps[None]":
    if (yield from estimate_and_assess(job)) != OK:
        return
    _update_card(member, job, _infer_loads(job))
    name = job.settings["optimizer"]
    if name == "none":
        return
    method = load_method("dispatch", name)
    job.record("traffic", job.net.take_traffic())
    obstacle = _obstacle(job, getattr(method, "NEEDS_DIRECT_LINKS", False))
    status, iterations = (UNSUPPORTED, 0) if obstacle else (yield from method.dispatch(job))
    job.record("dispatch", [iterations] + job.net.take_traffic(), text=status)
    if obstacle:
        job.alarm("holding the set-points: " + obstacle)
        return
    yield from load_method("dispatch", "governor").govern(job, status)
    for bus in job.area.buses:
        for generator in bus.generators:
            if generator.command and not generator.held:
                generator.command = generator.within_limits(generator.command)
                job.record("set-point", (generator.id,), generator.command)


def _obstacle(job: Job, needs_direct_links: bool) -> str:
    if not job.whole:
        return "a part of the grid is beyond reach"
    if not job.has_slack:
        return "no node knows of a slack generator"
    if job.memory["tied"]:
        return "an island has more than one slack bus"
    if needs_direct_links and not job.direct:
        return "this method needs a link along every line"
    return ""


def _infer_loads(job: Job) -> list[float]:
    """A load is what the generators give less the estimated injection. Return the injections.

    At a ward nobody reads the generators, so there the load is taken to be as it last was.
    """
    injections = {}
    for bus in job.area.buses:
        p, q, _, _ = bus.injection(job.x)
        injections[bus.number] = p, q
        excess_p = sum(generator.p for generator in bus.generators) - p - bus.load_p
        excess_q = sum(generator.q for generator in bus.generators) - q - bus.load_q
        if bus.ward and bus.generators:
            bus.generators[0].p -= excess_p
            bus.generators[0].q -= excess_q
        else:
            bus.load_p += excess_p
            bus.load_q += excess_q
    return [value for bus in job.area.all_buses for value in injections.get(bus.number, (0.0, 0.0))]


def _update_card(member: "Member", job: Job, injections: list[float]) -> None:
    """Deal a new card at the start of an epoch, and when the operating point has moved."""
    generators = job.area.all_generators
    voltages = [generator.vm for generator in generators]
    dealt = job.memory.get("card")
    if dealt:
        slack = 0.05 * max([abs(value) for value in injections] + [0.01])
        if _near(dealt[0], injections, slack) and _near(dealt[1], voltages, 2e-4):
            return
    job.memory["card"] = injections, voltages
    links = member.links
    ints = [job.net.node, job.net.scan, len(links.neighbours)] + links.neighbours
    outputs = [value for g in generators for value in (g.p, g.q, g.vm)]
    links.cards.write_own(member.config.area, ints + list(member.switching), injections + outputs)
    links.deal_cards(links.in_use)


def _near(old: "Sequence[float]", new: "Sequence[float]", tolerance: float) -> bool:
    return all(abs(one - other) <= tolerance for one, other in zip(old, new))


def _report(member: "Member", job: Job) -> None:
    net = job.net
    for text in job.lasting_alarms:
        job.alarm(text)
    job.record("traffic", net.take_traffic())
    parent = -1 if net.parent is None else net.parent
    job.record("tree", [parent, net.size, int(job.whole)] + job.wards)
    member.node.uplink.report(member.epoch, net.scan, pack_records(job.records, is_single()))
    job.records = []
