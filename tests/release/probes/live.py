"""What others see of a run over a broker: its telemetry, and the list of its devices."""

import json
import subprocess
import sys
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from paho.mqtt.client import CallbackAPIVersion, Client

import gridflock
from tests.release.shapes import shape_of
from tests.release.steering import steer
from tests.support.commands import eventually
from tests.support.mosquitto import Mosquitto

TESTBED = "lab"


def seen_from_outside(earlier_list=None):
    heard, lists = defaultdict(list), {}

    def story(opening):
        yield lambda scan: scan.solve_s is not None and len(scan.set_points) == 3
        listing = pool.submit(_list_devices, broker.url)
        yield lambda _: listing.done()
        lists.update(listing.result())
        opening.submit(gridflock.Event(do="kill-node", bus=opening.owner[3]))
        yield lambda scan: any(node.wards for node in scan.nodes)
        opening.publish("mine", '"the end"')
        yield lambda _: any("mine" in topic for topic in list(heard))

    with Mosquitto() as broker, _listening(broker.port, heard), ThreadPoolExecutor() as pool:
        scenario = gridflock.Scenario(case="microgrid9_limits", areas="2", scan_s=0.3)
        deployment = gridflock.Deployment(broker=broker.url, testbed=TESTBED)
        steer(story, scenario, deployment, [gridflock.Telemetry()])
    return {
        "telemetry": shape_of(heard),
        "published": heard[f"gridflock/{TESTBED}/telemetry/mine"],
        "json": shape_of({"json": [lists["json"]]}),
        "list_nodes": shape_of({"list_nodes": [lists["result"]]}, earlier_list),
    }


@contextmanager
def _listening(port, heard):
    client, subscribed = Client(CallbackAPIVersion.VERSION2), []
    client.on_subscribe = lambda *_: subscribed.append(True)
    client.on_message = lambda _, __, got: heard[got.topic].append(json.loads(got.payload))
    client.connect("127.0.0.1", port)
    client.subscribe("gridflock/+/telemetry/#")
    client.loop_start()
    try:
        eventually(lambda: subscribed)
        yield
    finally:
        client.disconnect()
        client.loop_stop()


def _list_devices(url):
    """On a busy machine, no device may speak while a list listens."""

    def printed():
        flags = "--list", "--json", "--wait", "0.7", "--broker", url, "--testbed", TESTBED
        command = [sys.executable, "-m", "gridflock", "nodes", *flags]
        answer = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
        return any(device["node"] for device in answer["devices"]) and answer

    def returned():
        result = gridflock.list_nodes(url, TESTBED, wait_s=0.7)
        return any(device.node for device in result.devices) and result

    return {"json": eventually(printed), "result": eventually(returned)}
