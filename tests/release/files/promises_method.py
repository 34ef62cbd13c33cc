"""An estimator and an optimizer that touch all that docs/new-method.md promises.

What they find goes out as traces. What only a run of many scans shows goes out as alarms.
"""

from flock_node.estimation.rows import reading_rows, reference_rows, usable_readings
from flock_node.job import INFEASIBLE, NOT_CONVERGED, OK, UNSUPPORTED

NEEDS_DIRECT_LINKS = True

SWEEPS = 6


def estimate(job):
    yield from _touch(job, "estimator")
    readings = [r for r in usable_readings(job.area) if not r.meter.excluded]
    for iteration in range(1, SWEEPS + 1):
        flat = job.cold and iteration == 1
        rows = reference_rows(job.area, job.x) + reading_rows(readings, job.x, flat)
        for columns, coefficients, _ in rows:
            assert len(columns) == len(coefficients)
        yield from job.sweep.up(rows)
        step, ints, floats = yield from job.sweep.down([job.net.node], [job.sweep.decrement], job.x)
        job.trace_state(iteration, job.x)
        if flat:
            _note(job, "estimator rows", len(readings), len(rows))
            _note(job, "estimator sweep", step[2 * job.area.buses[0].number + 1], *ints, *floats)
    return OK, SWEEPS


def dispatch(job):
    yield from _touch(job, "optimizer")
    own = [column for bus in job.area.buses for column in bus.columns[:2]]
    yield from job.sweep.up([((column,), (2.0,), column) for column in own])
    step, _, _ = yield from job.sweep.down(ints=(), floats=())
    _note(job, "optimizer step", *[step[column] for column in own])
    for bus in job.area.buses:
        _note(job, "optimizer load", bus.load_p, bus.load_q)
        for generator in bus.generators:
            _note(job, "optimizer output", generator.p, generator.q, generator.vm)
            if generator.held:
                job.alarm(f"probe: the generator at bus {bus.number} is held")
            generator.target = (1.125, generator.q, generator.vm)
    return OK, 1


def _note(job, name, *values):
    for place, value in enumerate(values):
        job.trace(name, place, -1.0 if value is None else float(value))


def _touch(job, role):
    assert (OK, NOT_CONVERGED, INFEASIBLE, UNSUPPORTED) == (
        "ok", "not converged", "infeasible", "unsupported",
    )  # fmt: skip
    if job.memory.get("promises_" + role) and not job.cold:
        job.alarm(f"probe: the {role} remembers")
    job.memory["promises_" + role] = True
    settings = job.settings
    _note(job, role + " settings", settings["tol"], settings["seed"], settings["control"] == "pq")
    _touch_area(job, role)
    yield None
    yield from _touch_net(job, role)


def _touch_area(job, role):
    for bus in job.area.buses:
        _note(job, role + " bus", bus.number, bus.vm_min, bus.vm_max, bus.reference, *bus.columns)
        _note(job, role + " state", *[job.x[column] for column in bus.columns])
        p, q, by_p, by_q = bus.injection(job.x)
        _note(job, role + " injection", p, q, *by_p, *by_q)
        assert isinstance(bus.load_p + bus.load_q, float)
        for line in bus.lines:
            _note(job, role + " line", line.far, line.far_node, line.r, line.x, line.limit)
            p, q, by_p, by_q = line.power(job.x)
            _note(job, role + " flow", p, q, *by_p, *by_q, *line.columns)
        for unit in bus.generators:
            _note(job, role + " generator", unit.p_min, unit.p_max, unit.q_min, unit.q_max)
            _note(job, role + " generator's state", unit.held, unit.target is None)


def _touch_net(job, role):
    net = job.net
    _note(job, role + " tree", net.node, net.size, net.parent, *sorted(net.children))
    _note(job, role + " peers", *sorted(net.peers))
    far_nodes = sorted({line.far_node for bus in job.area.buses for line in bus.lines} - {net.node})
    for peer in far_nodes:
        net.send(peer, [net.node], [0.5])
        net.send(peer=peer, ints=[peer], floats=[0.25])
    for peer in far_nodes:
        ints, floats = yield from net.receive(peer)
        more_ints, more_floats = yield from net.receive(peer=peer)
        _note(job, role + " messages", *ints, *floats, *more_ints, *more_floats)
    sums, maxima = yield from net.agree(sums=[1.0, net.node], maxima=[net.node])
    ints, floats = yield from net.broadcast(ints=[net.node], floats=[net.node / 2])
    _note(job, role + " totals", *sums, *maxima, *ints, *floats)
