"""Hosts some of the nodes of a run that goes on elsewhere."""

import re
import socket
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from gridflock.boards.bridge import serial_bridges
from gridflock.model.deployment import Deployment
from gridflock.model.errors import InputError
from gridflock.mqtt.address import broker_address
from gridflock.mqtt.client import Client
from gridflock.mqtt.testbeds import load_testbed
from gridflock.runtimes.fleet import Fleet

_CHECK_MS = 250


def host_nodes(
    nodes: Sequence[int],
    deployment: Deployment,
    notify: Callable[[str], None],
    extra: Mapping[str, Path] | None = None,
) -> None:
    """Run until interrupted, or until no node is left. The nodes serve one run after another."""
    if deployment.runtime == "virtual":
        raise InputError("nodes join a run over MQTT: use --runtime cpython or micropython")
    testbed = load_testbed(deployment.testbed, create=False)
    broker = broker_address(deployment.broker, testbed, deployment.ca_file)
    machine = re.sub(r"[^A-Za-z0-9-]", "-", socket.gethostname().partition(".")[0])[:28]
    with ExitStack() as parts:
        client = parts.enter_context(closing(Client(broker, testbed.name)))
        client.wait_until_ready()
        fleet = Fleet(deployment, extra or {}, broker, testbed, machine or "remote")
        parts.callback(fleet.close)
        parts.enter_context(serial_bridges(deployment.serial, broker, testbed.name, notify))
        for node in nodes:
            fleet.start(node)
        what = f"nodes {', '.join(map(str, nodes))}" if nodes else "boards on USB"
        notify(f"hosting {what} for the testbed {testbed.name} on {broker}; Ctrl-C stops")
        while fleet.pids or deployment.serial:
            client.receive(_CHECK_MS)
            for notice in fleet.deaths() + client.notices():
                notify(notice)
