"""A run that is not in control says so, and an alarm goes when its cause does."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from flock_protocol.frames import Codec, Frame
from flock_sim.limits import loads_mva
from gridflock import Scenario, optimize
from gridflock.cli.app import build_app
from gridflock.loop.limits import LimitWatch
from gridflock.plants.port import GridState
from gridflock.runtimes.virtual import VirtualRuntime
from tests.support.watching import watch, watch_file, write_method
from tests.support.wire import meddled


def method(tmp_path, *lines):
    path = tmp_path / "mine.py"
    body = "".join(f"    {line}\n" for line in lines)
    hold = (
        "    for b in job.area.buses:\n        for g in b.generators: g.target = g.p, g.q, g.vm\n"
    )
    path.write_text(f'def dispatch(job):\n{body}{hold}    yield None\n    return "ok", 1\n')
    return str(path)


def test_a_run_with_no_nodes_left_is_uncontrolled(data):
    scenario = str(data / "scenarios" / "all_unplugged.toml")
    done = CliRunner().invoke(build_app(), ["run", scenario, "--runtime", "virtual", "--json"])
    result = json.loads(done.stdout)
    assert (done.exit_code, result["status"]) == (1, "uncontrolled")
    assert [scan["estimate_age_s"] for scan in result["scans"]] == [0] * 4 + list(range(1, 11))
    assert result["scans"][-1]["overload_mw"] == pytest.approx(2.85, abs=0.01)
    assert "the generator at bus 1 is overloaded, beyond its Pmax of 4 MW" in result["alarms"]
    assert "estimate 10 s old" in done.stderr
    assert f"{result['scans'][-1]['overload_mw']:.4g} MW overload" in done.stderr


def test_one_island_with_no_node_is_enough_and_its_nodes_return_mends_it():
    kills = [(3, "kill-node", {"bus": bus}) for bus in (3, 9)]
    starts = [(11, "start-node", {"bus": bus}) for bus in (3, 9)]
    events = (1, "open-line", {"bus": 6, "to": 9}), *kills, *starts
    result, scans = watch("microgrid9a", *events, duration_s=15)
    assert (scans[10].status, scans[5].status) == ("uncontrolled", "ok")
    assert "bus 3, 9" in scans[10].reason
    assert (result.status, result.alarms) == ("ok", [])


def test_a_dark_bus_is_unserved_load_and_is_owed_no_estimate():
    result, _ = watch(
        "microgrid9a",
        (1, "trip-generator", {"bus": 3}),
        (1, "open-line", {"bus": 6, "to": 9}),
        duration_s=9,
    )
    assert (result.status, result.scans[-1].unserved_mw) == ("ok", 0.25)


def test_a_broken_limit_is_an_alarm_with_no_optimizer_and_clears_when_it_is_mended():
    """The feeder's lowest voltage is 0.921 p.u., at bus 18."""
    switch_on = 2, "set-method", {"optimizer": "sweep"}
    keys = {"areas": "1", "duration_s": 7, "control": {"optimizer": "none"}}
    result, scans = watch("feeder33_dg", switch_on, **keys)
    assert list(scans[1].alarms) == ["bus 18 is below its Vmin, among others"]
    assert (result.status, result.alarms) == ("ok", [])


def test_a_limit_s_alarm_does_not_flicker_at_its_threshold():
    scan = watch("microgrid9_limits", areas="1", duration_s=1)[1][0]
    limits, load_mva = LimitWatch(), loads_mva(scan.grid, scan.flow)

    def alarms(loading):
        grid = scan.grid.with_branches(rate_mva=load_mva / loading * (np.arange(8) == 2))
        return limits.alarms(GridState(grid, scan.flow, scan.served))

    said = [alarms(loading) for loading in (1.005, 1.015, 1.005, 1.001, 1.005)]
    assert said == [[], ["line 5-8 is overloaded"], ["line 5-8 is overloaded"], [], []]


def test_a_method_that_breaks_a_limit_is_seen_at_once_and_leaves_nothing_to_the_next(tmp_path):
    path = tmp_path / "unlimited.py"
    path.write_text(
        "from flock_node.dispatch import sweep\n"
        "def dispatch(job):\n"
        "    for bus in job.area.buses:\n"
        "        for line in bus.lines: line.limit = 0\n"
        "    return (yield from sweep.dispatch(job))\n"
    )
    events = [{"at_s": 4, "do": "set-method", "optimizer": "sweep"}]
    scenario = Scenario(case="microgrid9_limits", duration_s=8, event=events)
    result, scans = watch_file(scenario, optimizer=str(path))
    assert list(scans[3].alarms) == ["line 5-8 is overloaded"]
    assert scans[-1].record.branches.loading[2] < 1 and not result.alarms


@pytest.mark.parametrize(
    ("case", "target", "bus"),
    [
        ("microgrid9a", "g.p, g.q, g.vm - 0.002 * (g.bus == 2)", 2),
        ("feeder33_dg", "g.p, g.q + 0.02 * (g.bus == 24), g.vm", 24),
    ],
)
def test_a_method_that_moves_more_than_p_is_warned_of(tmp_path, case, target, bus):
    path, words = write_method(tmp_path, f"g.target = {target}"), f"bus {bus}, under --control p"
    for control, is_warned in ("p", True), ("pq", False):
        keys = {"areas": 1, "control": control}
        in_run = watch_file(case, optimizer=path, duration_s=1, **keys)[0].alarms
        for texts in in_run, optimize(case, method=path, **keys).warnings:
            assert any(words in text for text in texts) == is_warned


def test_a_broken_limit_is_not_listed_as_binding(tmp_path):
    result = optimize("feeder33_dg", method=write_method(tmp_path, "g.target = g.p, g.q, g.vm"))
    assert "Vmin at bus 18" in result.reason and "bus 18" not in str(result.binding)


def test_a_silent_node_is_not_heard_and_an_unplugged_one_is_no_alarm():
    def act(wire, scan):
        if scan == 2:
            wire.runtime.network.detach(wire.runtime.nodes.pop(7), with_will=False)

    silent = meddled(act, duration_s=7)[1][-1]
    assert "node 7 is not heard, though nobody unplugged it" in silent.alarms
    assert not silent.nodes[6].up and not silent.record.nodes.unplugged[6]
    _, scans = watch("microgrid9a", (2, "kill-node", {"bus": 7}), duration_s=5)
    assert scans[-1].record.nodes.unplugged[6] and not scans[-1].alarms


def test_a_node_that_is_plugged_in_gets_a_few_seconds_to_be_heard(monkeypatch):
    start, started = VirtualRuntime.start_node, []

    def only_once(runtime, node):
        if node not in started:
            started.append(node)
            start(runtime, node)

    monkeypatch.setattr(VirtualRuntime, "start_node", only_once)
    events = (2, "kill-node", {"bus": 7}), (4, "start-node", {"bus": 7})
    _, scans = watch("microgrid9a", *events, duration_s=12)
    assert not scans[8].alarms and "node 7 is not heard" in scans[-1].alarms[0]
    assert [scan.t_s for scan in scans if scan.record.nodes.starting[6]] == [4, 5, 6, 7, 8]


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("while job.net.node == 6 and job.net.scan > 1: yield True", "the nodes wait for node 6"),
        (
            # Behind the coach's back, which would name the deadlock itself.
            "if job.net.node in (6, 9) and job.net.scan > 1: job.net.mailbox = None; "
            "yield from job.net.receive(15 - job.net.node)",
            "nodes 6, 9 wait for each other",
        ),
    ],
)
def test_when_scans_stop_finishing_the_alarm_names_who_is_waited_for(tmp_path, line, named):
    result, scans = watch_file("microgrid9a", duration_s=8, optimizer=method(tmp_path, line))
    assert not scans[2].alarms
    assert f"scans have stopped finishing: {named}" in result.alarms
    assert result.status == "uncontrolled"


def test_a_method_s_error_is_an_alarm_only_until_a_scan_finishes(tmp_path):
    optimizer = method(tmp_path, "1 / (job.net.scan - 2)")
    result, scans = watch_file("microgrid9a", duration_s=8, optimizer=optimizer)
    assert any("ZeroDivisionError" in text for scan in scans for text in scan.alarms)
    assert (result.status, result.alarms) == ("ok", [])


def test_the_alarm_for_a_bad_frame_clears():
    def act(wire, scan):
        if scan == 1:
            wire.runtime.send(5, Codec(b"guess", "virtual").encode(Frame(1, 5)))

    scans = meddled(act, duration_s=14)[1]
    assert any("another key" in text for text in scans[4].alarms) and not scans[-1].alarms


def test_a_total_blackout_is_not_control():
    trips = [(2, "trip-generator", {"bus": bus}) for bus in (1, 2, 3)]
    result, _ = watch("microgrid9a", *trips, duration_s=4)
    assert (result.status, result.scans[-1].unserved_mw) == ("uncontrolled", 4.35)
    assert "every bus is dark" in result.reason


@pytest.mark.parametrize(
    ("returned", "status"), [("INFEASIBLE", "infeasible"), ('"fine"', "not converged")]
)
def test_a_method_that_never_dispatches_is_not_ok(tmp_path, returned, status):
    optimizer = write_method(tmp_path, f"status = {returned}")
    result, _ = watch_file("microgrid9a", areas=3, duration_s=8, optimizer=optimizer)
    assert result.status == status and "no dispatch for the grid" in result.reason
