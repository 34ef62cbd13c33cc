"""No unfit command reaches the plant, whatever a method does and however late it is."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

from flock_node.host_field import HostField
from flock_protocol import frames
from flock_protocol.commands import TOO_OLD
from flock_protocol.host_cpython import unpack_report
from gridflock import Deployment, Scenario, optimize, read_case
from gridflock.cluster.hub import Hub
from gridflock.cluster.reports import read_report
from gridflock.files.loading import load_scenario
from gridflock.loop.run import run_loaded
from gridflock.runtimes.virtual import VirtualRuntime
from tests.support.watching import Watcher, watch, watch_file, write_method
from tests.support.wire import tapped

UNSAFE = {
    'g.target = float("nan"), g.q, g.vm': "not a finite number",
    'g.target = g.p, g.q, float("inf")': "not a finite number",
    "g.target = g.p, g.q": "not a finite number",
    'g.target = g.p, "0", None': "not a finite number",
    "g.target = 10**400, g.q, g.vm": "not a finite number",
    "g.target = 4.01, g.q, g.vm": "P is outside",
    "g.target = -0.01, g.q, g.vm": "P is outside",
    "g.target = g.p, 2.01, g.vm": "Q is outside",
    "g.target = g.p, g.q, 1.5": "V is outside",
    "g.p_max = g.p = 9; g.target = 8, g.q, g.vm": "P is outside",
    "b.vm_max = 2; g.target = g.p, g.q, 1.5": "V is outside",
    "g.target = (9 if g.bus == 3 else 1), g.q, g.vm": "bus 3: its P is outside",
}


def sent_by_nodes(wire, record="set-point", scan=None):
    """The records on the wire, which the host's gate has not seen yet."""
    reports = [frame for frame in wire.frames(frames.REPORT) if scan in (None, frame.scan)]
    records = (r for frame in reports for r in unpack_report(frame.payload))
    return [fields for name, fields in records if name == record]


@pytest.mark.parametrize("body", UNSAFE)
def test_an_unsafe_target_stops_every_generator_s_command_on_the_nodes(tmp_path, body):
    with tapped() as wire:
        result, scans = watch_file(
            "microgrid9a", duration_s=2, optimizer=write_method(tmp_path, body)
        )
    assert sent_by_nodes(wire) == []
    assert result.status == scans[0].record.summary.status == "unsafe"
    assert [alarm for alarm in result.alarms if UNSAFE[body] in alarm]
    assert result.losses_mw == pytest.approx(result.initial_losses_mw)


@pytest.mark.parametrize("body", list(UNSAFE)[::4])
def test_optimize_does_not_call_it_ok(tmp_path, body):
    result = optimize("microgrid9a", method=write_method(tmp_path, body), areas=1)
    assert result.status == "unsafe" and UNSAFE[body] in result.reason
    assert result.losses_mw == pytest.approx(result.initial_losses_mw)


def test_a_method_cannot_send_commands_of_its_own_or_lift_the_ramp(tmp_path):
    body = (
        'job.record("set-point", id=g.id, p=3.9, q=0, vm=1.1); g.command = 3.9, 0, 1.1; '
        'job.settings["ramp"] = 1; job.is_study = True; '
        "g.p = 3.5; g.target = (3.5, g.q, g.vm) if g.bus == 2 else None"
    )
    with tapped() as wire:
        watch_file("microgrid9a", duration_s=1, optimizer=write_method(tmp_path, body))
    (command,) = sent_by_nodes(wire)
    assert command["p"] == pytest.approx(0.7097 + 0.25 * 4)


@pytest.mark.parametrize("widening", ["g.p_max = 400", "g.p_min = -400"])
def test_nor_can_it_lengthen_the_ramp_s_step_by_widening_a_limit(tmp_path, widening):
    body = widening + "; g.target = (3.5, g.q, g.vm) if g.bus == 2 else None"
    _, scans = watch_file("microgrid9a", duration_s=1, optimizer=write_method(tmp_path, body))
    assert scans[0].set_points[1][0] == pytest.approx(0.7097 + 0.25 * 4)


def test_a_target_lasts_only_for_the_scan_that_set_it(tmp_path):
    body = "if job.net.scan == 1 and g.bus == 2: g.target = 3.5, g.q, g.vm"
    _, scans = watch_file("microgrid9a", duration_s=3, optimizer=write_method(tmp_path, body))
    assert [list(scan.set_points) for scan in scans] == [[1], [], []]


def test_the_node_clamps_a_ramp_that_starts_beyond_a_limit():
    """The slack is at 6.85 MW, and the others' ramps cannot bring it down to its 4 MW at once."""
    with tapped() as wire:
        watch("microgrid9a", (4, "scale-load", {"factor": 2}), duration_s=5)
    assert max(command["p"] for command in sent_by_nodes(wire)) == 4


def test_commands_for_a_grid_that_has_since_split_are_dropped(data):
    _, scans = watch_file(data / "scenarios" / "stale_set_points.toml")
    assert not any(scan.set_points for scan in scans[:7])
    assert any("too old" in alarm for alarm in scans[5].alarms)
    assert {scan.grid.generators.p_mw[2] for scan in scans[:8]} == {0.7064}


def test_a_node_drops_its_own_old_commands_and_a_longer_life_lets_them_through():
    keys = {"duration_s": 7, "network": {"delay_ms": 40}}
    with tapped() as wire:
        _, scans = watch("microgrid9a", **keys)
    first = [frame for frame in wire.frames(frames.REPORT) if frame.scan == 1]
    assert {name for frame in first for name, _ in unpack_report(frame.payload)} >= {"refused"}
    assert not any(name == "set-point" for f in first for name, _ in unpack_report(f.payload))
    _, patient = watch("microgrid9a", control={"expiry_scans": 8}, **keys)
    assert not scans[5].set_points and patient[5].set_points


def test_a_command_ages_on_its_node_though_no_newer_readings_come(monkeypatch):
    receive = HostField.receive
    monkeypatch.setattr(
        HostField, "receive", lambda field, scan, data: scan > 1 or receive(field, scan, data)
    )
    with tapped() as wire:
        watch("microgrid9a", duration_s=7, network={"delay_ms": 40})
    assert sent_by_nodes(wire) == []
    assert {refusal["cause"] for refusal in sent_by_nodes(wire, "refused")} == {TOO_OLD}


def held_back(node, scan, until):
    """Patch the hub to hand over one report only in a later scan, behind that scan's own."""
    receive, held = Hub.receive, []

    def receive_late(hub, data):
        receive(hub, data)
        for report in list(hub.reports):
            if (report.node, report.scan) == (node, scan) and hub.scan < until:
                hub.reports.remove(report)
                held.append(report)
        if held and hub.scan == until and any(r.node == node for r in hub.reports):
            hub.reports.append(held.pop())

    return patch.object(Hub, "receive", receive_late)


def test_a_report_that_a_later_one_has_overtaken_is_ignored():
    with tapped() as wire, held_back(node=2, scan=1, until=2):
        _, late = watch("microgrid9a", duration_s=3)
    assert late[1].nodes[1].behind == 0
    old, new = (c["p"] for n in (1, 2) for c in sent_by_nodes(wire, scan=n) if c["id"] == 1)
    assert late[2].grid.generators.p_mw[1] == late[1].set_points[1][0] == new != old


@pytest.mark.parametrize("dead", [[], [2]], ids=["all alive", "the second's node is dead"])
def test_an_island_with_two_slacks_is_not_dispatched(dead):
    grid = read_case("microgrid9a")
    grid = grid.with_buses(type=np.where(grid.buses.number == 2, 3, grid.buses.type))
    events = [{"at_s": 0, "do": "kill-node", "bus": bus} for bus in dead]
    watcher, scenario = Watcher(), Scenario(case="two", event=events, duration_s=8)
    result = run_loaded(
        load_scenario(scenario, grid), None, Deployment(runtime="virtual"), [watcher]
    )
    assert not any(scan.set_points for scan in watcher.snapshots)
    assert result.status == "unsupported" and "more than one slack" in result.reason


def test_the_host_stops_what_a_node_with_no_gate_lets_through(tmp_path):
    method = tmp_path / "mine.py"
    method.write_text(
        "def dispatch(job):\n"
        "    yield None\n"
        "    job.net._member.gate._admit = lambda job, wanted: wanted\n"
        "    for g in job.area.all_generators: g.target = g.p, g.q, 1.5\n"
        '    return "ok", 1\n'
    )
    with tapped() as wire:
        result, _ = watch_file("microgrid9a", duration_s=3, optimizer=str(method))
    assert max(command["vm"] for command in sent_by_nodes(wire)) > 1.15  # the limit is 1.12
    assert result.status == "unsafe" and max(scan.max_vm for scan in result.scans) < 1.11


def test_the_host_drops_commands_that_come_with_a_failed_test():
    """As the first release's nodes send them."""

    def failed(*arguments):
        return replace(read_report(*arguments), consistent=False)

    with tapped() as wire, patch("gridflock.cluster.hub.read_report", failed):
        result, _ = watch("microgrid9a", duration_s=2)
    assert sent_by_nodes(wire)
    assert result.losses_mw == pytest.approx(result.initial_losses_mw)


class Pins:
    """A node's own Field, which no host's gate stands behind."""

    def __init__(self):
        self.applied = []

    def read(self, job):
        yield from ()
        return True

    def apply(self, job, commands):
        self.applied += commands.values()


def test_a_secondary_control_s_unfit_set_point_does_not_leave_its_node(tmp_path, monkeypatch):
    pins, start = Pins(), VirtualRuntime.start_node

    def start_with_pins(runtime, node):
        start(runtime, node)
        runtime.nodes[node].fields[:] = [pins]

    monkeypatch.setattr(VirtualRuntime, "start_node", start_with_pins)
    method = tmp_path / "mine.py"
    method.write_text("def control(source):\n    yield []\n    source.vm_offset = float('nan')\n")
    scenario = Scenario(case="microgrid9a", droop={}, duration_s=4)
    with tapped() as wire:
        result, _ = watch_file(scenario, secondary=str(method), optimizer="none")
    assert result.status == "unsafe"
    assert sent_by_nodes(wire, scan=4) == []
    assert pins.applied and np.isfinite(pins.applied).all()


def test_a_source_that_has_tripped_stops_repeating_its_last_set_point():
    """A node repeats its set-points only while frames are being lost."""
    keys = {"droop": {}, "network": {"loss": 0.2}, "control": {"optimizer": "none"}}
    with tapped() as wire:
        watch("microgrid9a", (3, "trip-generator", {"bus": 3}), duration_s=7, **keys)
    posted = [frame for frame in wire.frames(frames.REPORT) if frame.flags & frames.POSTED]
    later = posted[[frame.scan for frame in posted].index(6) :]
    senders = [
        {c["id"] for f in part for name, c in unpack_report(f.payload) if name == "set-point"}
        for part in (posted, later)
    ]
    assert senders == [{0, 1, 2}, {0, 1}]


ALL_ON_THE_SLACK = "g.target = g.p_min, g.q, g.vm"  # 4.35 MW of load, and a Pmax of 4 MW


def test_targets_within_their_limits_that_overload_the_slack_end_a_run_unsafe(tmp_path):
    optimizer = write_method(tmp_path, ALL_ON_THE_SLACK)
    result, _ = watch_file("microgrid9a", areas=3, duration_s=12, optimizer=optimizer)
    assert result.status == "unsafe" and "Pmax of the generation at bus 1" in result.reason


def test_optimize_does_not_apply_them(tmp_path):
    result = optimize("microgrid9a", method=write_method(tmp_path, ALL_ON_THE_SLACK), areas=1)
    assert result.status == "unsafe" and "Pmax of the generation at bus 1" in result.reason
    assert [unit.p_mw for unit in result.generators][1:] == pytest.approx([0.7097, 0.7064])
