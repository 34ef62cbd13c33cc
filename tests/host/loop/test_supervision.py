"""A run that is not in control says so, and an alarm goes when its cause does."""

import json

import pytest
from typer.testing import CliRunner

from flock_protocol.frames import Codec, Frame
from gridflock import Deployment, run
from gridflock.cli.app import build_app
from gridflock.runtimes.virtual import VirtualRuntime
from tests.support.watching import Watcher, watch, watch_file, write_method
from tests.support.wire import tapped


def method(tmp_path, *lines):
    path = tmp_path / "mine.py"
    body = "".join(f"    {line}\n" for line in lines)
    hold = (
        "    for b in job.area.buses:\n        for g in b.generators: g.target = g.p, g.q, g.vm\n"
    )
    path.write_text(f'def dispatch(job):\n{body}{hold}    yield None\n    return "ok", 1\n')
    return str(path)


def meddling(act, duration_s):
    """Call `act(wire, scan)` after each scan."""

    class Meddler(Watcher):
        def scan(self, snapshot):
            super().scan(snapshot)
            act(wire, snapshot.scan)

    watcher, virtual = Meddler(), Deployment(runtime="virtual")
    with tapped() as wire:
        run("microgrid9a", duration_s=duration_s, deployment=virtual, observers=[watcher])
    return watcher.snapshots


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


def test_a_silent_node_is_not_heard_and_an_unplugged_one_is_no_alarm():
    def act(wire, scan):
        if scan == 2:
            wire.runtime.network.detach(wire.runtime.nodes.pop(7), with_will=False)

    silent = meddling(act, 7)[-1]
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

    scans = meddling(act, 14)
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
