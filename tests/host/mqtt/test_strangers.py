"""Advice for a board that is on the broker under another testbed's name."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from itertools import count

import pytest

from flock_node.node import Node
from flock_protocol.status import Status
from gridflock.model.deployment import Deployment
from gridflock.mqtt.address import BrokerAddress
from gridflock.mqtt.census import list_nodes
from gridflock.mqtt.client import Client
from gridflock.mqtt.strangers import watch_for_strangers
from gridflock.mqtt.testbeds import load_testbed
from gridflock.runtimes.processes import ProcessRuntime
from tests.support.commands import eventually
from tests.support.mosquitto import Mosquitto


@pytest.fixture
def broker(monkeypatch, tmp_path):
    monkeypatch.setenv("GRIDFLOCK_CONFIG_DIR", str(tmp_path))
    with Mosquitto() as mosquitto:
        yield BrokerAddress("127.0.0.1", mosquitto.port)


@contextmanager
def knocking(broker, *devices):
    """Each device is a testbed, a name and a kind. Their clocks run fast."""
    done = threading.Event()

    def knock(testbed, name, kind):
        node = Node(Status(name, kind, "0"), testbed, bytes(32), os.urandom)
        ticks_ms = count(0, 250)
        with closing(Client(broker, testbed)) as client:
            while not done.wait(0.01):
                node.poll(next(ticks_ms))
                for address, frame in node.take():
                    client.send(address, frame)
                    client.send(address, frame[:70])

    with ThreadPoolExecutor(len(devices)) as pool:
        try:
            yield [pool.submit(knock, *device) for device in devices]
        finally:
            done.set()


def test_a_run_with_a_throwaway_key_says_which_flag_is_missing(broker, caplog):
    load_testbed()
    deployment = Deployment(runtime="cpython", broker=str(broker))
    with (
        knocking(broker, ("default", "bench", "pico-w")),
        closing(ProcessRuntime(deployment)) as run,
    ):
        eventually(lambda: run.notices() or caplog.messages)
    assert caplog.messages == [
        "bench knocks for the testbed 'default', but this run's key is its own: "
        "add --testbed default"
    ]


def test_only_other_testbeds_boards_are_named_and_each_once(broker):
    devices = (
        ("lab", "ours", "esp32"),
        ("other", "node-1", "cpython"),
        ("other", "lost", "esp32-c3"),
    )
    with (
        knocking(broker, *devices),
        watch_for_strangers(broker, load_testbed("lab"), True) as advice,
    ):
        eventually(lambda: advice)
        listed = eventually(
            lambda: [
                w for w in list_nodes(str(broker), "lab", wait_s=0.5).warnings if "knocks" in w
            ]
        )
    assert advice == listed
    (text,) = advice
    assert text.startswith("lost knocks for the testbed 'other', but this is the testbed 'lab'.")
    assert "other.json" in text and "`gridflock flash --testbed lab`" in text
