"""The closed loop on real processes and real brokers.

A busy machine makes scans late, so these wait for each outcome and do not count scans.
"""

import json
import os
import re
import signal
from contextlib import closing

import psutil
import pytest
import trustme

from gridflock.build import compiled
from gridflock.loop.run import run
from gridflock.model.deployment import Deployment
from gridflock.model.scenario import Event
from gridflock.mqtt.testbeds import load_testbed
from gridflock.runtimes import processes
from gridflock.studies.estimate import estimate
from tests.support.commands import Command, eventually, is_alive
from tests.support.micropython import micropython
from tests.support.mosquitto import Mosquitto
from tests.support.watching import Watcher

pytestmark = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")


class Director(Watcher):
    """Runs a script: a generator that yields conditions, and goes on once a scan meets each."""

    def __init__(self, script):
        super().__init__()
        self._script = script(self)
        self._condition = next(self._script)

    def scan(self, snapshot):
        super().scan(snapshot)
        if self._condition(snapshot):
            self._condition = next(self._script, None)
            if not self._condition:
                raise KeyboardInterrupt

    def said(self, text):
        return any(text in note.text for scan in self.snapshots for note in scan.notes)


def play(script, case="microgrid9a", scan_s=0.4, **deployment):
    director = Director(script)
    result = run(
        case,
        duration_s=240,
        scan_s=scan_s,
        deployment=Deployment(**deployment),
        observers=[director],
    )
    assert result.interrupted, "\n".join(map(str, result.log))
    return director.snapshots


@pytest.fixture
def optimal(data):
    def condition(case="microgrid9a"):
        rows = json.loads((data / "expected" / "optimize.json").read_text())
        best = next(row["losses_mw"] for row in rows if case in row["case"])
        return lambda scan: scan.flow.losses_mw == pytest.approx(best, rel=1e-3) and steered(scan)

    return condition


@pytest.fixture
def fleets(monkeypatch):
    made = []

    class Kept(processes.Fleet):
        def __init__(self, *arguments, **keys):
            super().__init__(*arguments, **keys)
            made.append(self)

    monkeypatch.setattr(processes, "Fleet", Kept)
    return made


def steered(scan):
    return len(scan.set_points) == 3 and all(node.up for node in scan.nodes)


def test_the_microgrid_runs_in_128k_under_micropython_over_mosquitto(optimal):
    def script(_):
        yield optimal()
        yield optimal()

    micropython()
    with Mosquitto() as broker:
        scans = play(script, scan_s=1.5, heap="128k", broker=broker.url)
    assert {node.error for scan in scans for node in scan.nodes} == {""}
    assert all(n.board == "micropython" and 0 < n.free_heap < 64_000 for n in scans[-1].nodes)


def test_micropython_nodes_outlive_a_killed_node_and_a_restart_of_mosquitto(optimal, fleets):
    def script(director):
        yield optimal("microgrid9b")
        os.kill(fleets[0].pids[5], signal.SIGKILL)
        yield (
            lambda scan: len(scan.set_points) == 3 and any(5 in n.stands_in_for for n in scan.nodes)
        )
        yield lambda _: director.said("the process of node 5 ended: killed by signal 9")
        director.opening.submit(Event(do="start-node", bus=5))
        yield steered
        director.opening.submit(Event(do="restart-broker"))
        yield lambda _: director.said("restart-broker was skipped")
        broker.stop()
        yield lambda scan: not any(node.up for node in scan.nodes)
        broker.start()
        yield optimal("microgrid9b")
        assert director.said("lost the broker") and director.said("is back")

    micropython()
    with Mosquitto() as broker:
        play(script, "microgrid9b", runtime="micropython", broker=broker.url)


def test_cpython_nodes_outlive_the_embedded_broker_s_restart_and_its_death(optimal, fleets):
    def script(director):
        yield optimal("microgrid9c")
        director.opening.submit(Event(do="restart-broker"))
        yield lambda _: director.said("is back")
        yield steered
        (broker,) = [
            child
            for child in psutil.Process().children()
            if child not in others and child.cmdline()[-1].endswith("broker_process")
        ]
        broker.kill()
        yield lambda _: director.said("the embedded broker ended (killed by signal 9)")
        yield optimal("microgrid9c")

    others = psutil.Process().children()
    play(script, "microgrid9c")


def test_remote_nodes_join_and_a_second_claim_to_one_is_reported(optimal):
    def script(director):
        yield optimal()
        with Command("nodes", "5", *shared):
            yield lambda scan: any("node 5 is claimed twice" in text for text in scan.alarms)
            yield optimal()

    load_testbed("remote")
    with Command("broker", "--listen", "127.0.0.1:0", "--testbed", "remote") as broker:
        url = broker.wait_for(r"--broker (\S+)")[1]
        shared = "--broker", url, "--testbed", "remote"
        with Command("nodes", "2,4-5", *shared):
            scans = play(script, broker=url, testbed="remote", remote=(2, 4, 5))
    assert [n.node for n in scans[-1].nodes if not n.name.startswith("node-")] == [2, 4, 5]


def test_two_testbeds_share_a_broker(optimal):
    def script(_):
        other.wait_for("9/9")
        yield optimal()
        other.wait_for(r"0\.0783")

    with (
        Mosquitto() as broker,
        Command(
            "run", "microgrid9b", "--broker", broker.url, "--duration", 120, "--scan", 0.8
        ) as other,
    ):
        scans = play(script, broker=broker.url)
    alarms = {text for scan in scans for text in scan.alarms}
    slowness = "too old|no current estimate|stopped finishing|is not heard"  # on a busy machine
    assert [text for text in alarms if not re.search(slowness, text)] == []


@pytest.mark.parametrize(
    ("name", "runtime"), [("SIGINT", "cpython"), ("SIGTERM", "cpython"), ("SIGKILL", "cpython"),
                          ("SIGKILL", "micropython")],
)  # fmt: skip
def test_no_signal_leaves_a_broker_or_a_node_behind(name, runtime):
    if runtime == "micropython":
        micropython()
    flags = "--areas", 3, "--duration", 99, "--listen", "127.0.0.1:0", "--testbed", "signals"
    with Command("run", "microgrid9a", "--runtime", runtime, *flags) as command:
        command.wait_for("3/3")
        children = command.children()
        exposed = repr([(child.cmdline(), child.environ()) for child in children])
        command.process.send_signal(getattr(signal, name))
        assert command.process.wait(30) == (-9 if name == "SIGKILL" else 0), command.said()
        eventually(lambda: not any(map(is_alive, children)), 60 if name == "SIGKILL" else 0)
        exposed += command.said()
    testbed = load_testbed("signals", create=False)
    assert len(children) == 4
    assert testbed.key.hex() not in exposed and testbed.password not in exposed


@pytest.mark.parametrize(
    "deployment", [{"runtime": "cpython", "float32": True}, {"runtime": "micropython"}]
)
def test_a_user_s_method_runs_over_tls_with_a_password(tmp_path, monkeypatch, data, deployment):
    if deployment["runtime"] == "micropython":
        micropython()
    method = tmp_path / "my method.py"
    method.write_text(
        "from flock_node.estimation import sweep\n"
        "from flock_protocol.payloads import is_single\n"
        "def estimate(job):\n"
        "    status, _ = yield from sweep.estimate(job)\n"
        "    return status, 32 if is_single() else 64\n"
    )
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("localhost").private_key_and_cert_chain_pem.write_to_path(tmp_path / "s")
    monkeypatch.setenv("GRIDFLOCK_BROKER_PASSWORD", "sesame")
    with Mosquitto(users={"a@b": "sesame"}, tls=tmp_path / "s") as broker:
        url = broker.url.replace("//", "//a%40b@")
        result = estimate(
            "microgrid9a",
            measurements=data / "measurements" / "microgrid9a.csv",
            method=str(method),
            areas=2,
            deployment=Deployment(**deployment, broker=url, ca_file=tmp_path / "ca.pem"),
        )
    expected = json.loads((data / "expected" / "estimate_microgrid9a.json").read_text())["buses"]
    assert result.iterations == (32 if "float32" in deployment else 64)
    assert [bus.vm for bus in result.buses] == pytest.approx([b["vm"] for b in expected], abs=1e-4)


def test_a_node_that_dies_unasked_leaves_its_last_line(tmp_path):
    (tmp_path / "broken.py").write_text("raise RuntimeError('out of \\x1b[2Jluck')\n")
    extra = {"flock_node.runner": tmp_path / "broken.py"}
    with closing(processes.ProcessRuntime(Deployment(), extra)) as runtime:
        runtime.start_node(3)
        notices = eventually(runtime.notices)
    assert notices == ["the process of node 3 ended: RuntimeError: out of  [2Jluck"]


def test_an_interpreter_that_cannot_load_the_compiled_files_gets_the_source(tmp_path, monkeypatch):
    micropython()
    monkeypatch.setenv("GRIDFLOCK_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiled, "compile_file", lambda *_: b"M\x05\0\x1f")  # an older format
    with closing(processes.ProcessRuntime(Deployment(runtime="micropython"))) as runtime:
        runtime.start_node(1)
        assert b"node-1 micropython" in eventually(lambda: runtime.receive(100))[0]
