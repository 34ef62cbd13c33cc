"""One run at a time on a testbed. Another machine is another folder with a copy of its file."""

import os
import shutil
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import replace

import pytest

import gridflock
from gridflock.model.deployment import Deployment
from gridflock.model.errors import SetupError
from gridflock.mqtt import claims
from gridflock.mqtt.address import broker_address
from gridflock.mqtt.claims import Claim
from gridflock.mqtt.client import Client
from gridflock.mqtt.testbeds import load_testbed, path_of_testbed, throwaway_testbed
from gridflock.runtimes.embedded_broker import EmbeddedBroker
from gridflock.runtimes.processes import ProcessRuntime
from tests.support.commands import Command, eventually
from tests.support.mosquitto import Mosquitto

IN_USE = "the testbed 'lab' is in use by another run"


@pytest.fixture(autouse=True)
def testbed(tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDFLOCK_CONFIG_DIR", str(tmp_path / "here"))
    return load_testbed("lab")


@pytest.fixture
def move_elsewhere(tmp_path, monkeypatch):
    def move():
        shutil.copytree(tmp_path / "here", tmp_path / "elsewhere")
        monkeypatch.setenv("GRIDFLOCK_CONFIG_DIR", str(tmp_path / "elsewhere"))

    return move


@pytest.fixture(scope="module", params=["mosquitto", "embedded"])
def url(request):
    if request.param == "mosquitto":
        with Mosquitto() as broker:
            yield broker.url
    else:
        with closing(EmbeddedBroker()) as broker:
            yield str(broker.address)


def waiting_run(*where):
    """It has no node of its own, and waits for ever for the one that it needs."""
    flags = "--areas", 1, "--remote", 1, "--scan", 600, "--testbed", "lab"
    return Command("run", "microgrid9a", *flags, *where)


def start(url):
    ProcessRuntime(Deployment(broker=url, testbed="lab")).close()


def listener(url, testbed, subtopic):
    client = Client(broker_address(url, testbed), testbed.name, subtopics=[subtopic])
    client.wait_until_ready()
    return closing(client)


def test_this_machine_s_second_run_is_refused_before_it_starts_a_broker():
    with closing(ProcessRuntime(Deployment(listen="127.0.0.1:0", testbed="lab"))) as first:
        for port in 0, first.broker.port:
            with pytest.raises(SetupError, match=rf"{IN_USE} \(process {os.getpid()} on this"):
                ProcessRuntime(Deployment(listen=f"127.0.0.1:{port}", testbed="lab"))
        ProcessRuntime(Deployment(listen="127.0.0.1:0", testbed="other")).close()
    ProcessRuntime(Deployment(listen="127.0.0.1:0", testbed="lab")).close()


def test_another_machine_is_refused_and_sends_nothing_to_any_node(
    url, testbed, move_elsewhere, monkeypatch
):
    with waiting_run("--broker", url) as first, listener(url, testbed, "to/#") as inboxes:
        first.wait_for("waiting for node.*\n")
        move_elsewhere()
        said, deployment = first.said(), Deployment(broker=url, testbed="lab")
        with monkeypatch.context() as patch:
            patch.setattr("gridflock.runtimes.processes.Fleet", None)  # it starts no node either
            for command in gridflock.run, gridflock.estimate, gridflock.optimize:
                with pytest.raises(SetupError, match=rf"{IN_USE} \(process {first.process.pid} on"):
                    command("microgrid9a", deployment=deployment)
        assert inboxes.receive(300) == []
        assert (first.process.poll(), first.said()) == (None, said)
    start(url)  # the first has had kill -9


def test_a_run_guards_its_own_broker_and_its_lock_ends_with_it(move_elsewhere, monkeypatch):
    with waiting_run("--listen", "127.0.0.1:0") as first:
        url = first.wait_for(r"--broker (mqtt://127\.0\.0\.1:\d+)")[1]
        here = path_of_testbed("lab").parent.parent
        move_elsewhere()
        with waiting_run("--broker", url) as second:
            assert second.process.wait(60) == 2
            assert second.said().startswith(f"gridflock: {IN_USE}")
    monkeypatch.setenv("GRIDFLOCK_CONFIG_DIR", str(here))
    ProcessRuntime(Deployment(listen="127.0.0.1:0", testbed="lab")).close()


def test_exactly_one_of_those_that_start_together_goes_on(url):
    def race(gap_s):
        testbed = throwaway_testbed()

        def holds(place):
            time.sleep(place * gap_s)
            claim = stack.enter_context(closing(Claim(broker_address(url, testbed), testbed)))
            with suppress(SetupError):
                claim.wait_until_held()
                return True
            return False

        with ExitStack() as stack, ThreadPoolExecutor(3) as pool:
            return sum(pool.map(holds, range(3)))

    gaps_s = 0, 0, 0.002, 0.05, 0.6, 1.2, 1.3  # the last ones start as the first decides
    with ThreadPoolExecutor(len(gaps_s)) as races:
        assert list(races.map(race, gaps_s)) == [1] * len(gaps_s)


def test_a_holder_prevails_over_a_run_whose_clock_is_behind(url, testbed):
    address = broker_address(url, testbed)
    with closing(Claim(address, testbed, is_new=True)) as first:
        first._rank = first._rank._replace(started_s=time.time() + 3600)
        with pytest.raises(SetupError, match=IN_USE):
            start(url)
        first.check()


@pytest.mark.skipif(os.name == "nt", reason="needs SIGSTOP")
def test_the_later_run_ends_when_one_that_was_asleep_wakes(move_elsewhere):
    with Mosquitto() as broker, waiting_run("--broker", broker.url) as first:
        first.wait_for("waiting for node")
        first.process.send_signal(signal.SIGSTOP)
        with pytest.raises(SetupError, match=IN_USE):
            start(broker.url)
        move_elsewhere()
        with closing(ProcessRuntime(Deployment(broker=broker.url, testbed="lab"))) as second:
            first.process.send_signal(signal.SIGCONT)
            with pytest.raises(SetupError, match=f"process {first.process.pid} on"):
                eventually(lambda: second.receive(20))
        assert first.process.poll() is None


def test_old_answers_another_key_and_rubbish_refuse_nobody(testbed):
    with Mosquitto() as broker, listener(broker.url, testbed, "claims") as recorder:
        address = broker_address(broker.url, testbed)
        with closing(Claim(address, testbed, is_new=True)), pytest.raises(SetupError):
            start(broker.url)
        recorded = recorder.receive(1000)
        stranger = Claim(address, replace(testbed, key=bytes(32)), is_new=True)
        with closing(stranger), closing(Claim(address, testbed)) as claim:
            eventually(lambda: claim._echoes)
            for message in [*recorded, b"", b"{", bytes(99)]:
                recorder.send_under("claims", message)
            claim.wait_until_held()


def test_silence_is_no_answer_if_the_broker_drops_the_questions(monkeypatch):
    monkeypatch.setattr(claims, "_PATIENCE_S", 0.5)
    monkeypatch.setattr(claims, "_QUESTIONS", 1)
    monkeypatch.setattr(Client, "send_under", lambda *_: None)
    with Mosquitto() as broker, pytest.raises(SetupError, match="read and write gridflock/lab/#"):
        start(broker.url)


def test_a_throwaway_testbed_asks_nobody(monkeypatch):
    monkeypatch.setattr("gridflock.runtimes.processes.Claim", None)
    monkeypatch.setattr("gridflock.runtimes.processes.reserved", None)
    with Mosquitto() as broker:
        ProcessRuntime(Deployment(broker=broker.url)).close()
