"""An emulated node's process.

Its settings are one line of JSON on standard input, because anyone can read a command line. It
ends when that pipe closes, as it does however the host dies, or with a `lease` once that file has
gone too.
"""

import binascii
import json
import os
import select
import sys

# Each level of import takes stack, so the node's lower layers are loaded first, from here.
from flock_node import VERSION, job, scans  # noqa: F401
from flock_node.links.mqtt import MqttLink
from flock_node.node import Node
from flock_node.runner import MICROPYTHON, free_heap, step
from flock_protocol import const
from flock_protocol.frames import MAX_FRAME
from flock_protocol.status import Status

_CONNECTED = const("connected")

_WATCH_MS = const(250)


def main() -> None:
    node, link, lease = _boot(sys.stdin.readline())
    if MICROPYTHON:
        pipe = select.poll()
        pipe.register(sys.stdin, select.POLLIN)
    else:
        __import__("_thread").start_new_thread(_exit_with_pipe, (lease,))
    said = ""
    while not (MICROPYTHON and pipe.poll(0)) or _exists(lease):
        step(node, link, _WATCH_MS)
        state = _CONNECTED if link.connected else link.error
        if said not in (state, _CONNECTED):  # the host shows why a node never came
            said = state
            print(said, file=sys.stderr)


def _boot(line: str) -> tuple[Node, MqttLink, str]:
    settings = json.loads(line)
    status = Status(settings["name"], sys.implementation.name, VERSION, settings["node"])
    node = Node(status, settings["testbed"], binascii.unhexlify(settings["key"]), os.urandom)
    max_packet = MAX_FRAME + 256  # with room for the topic
    if MICROPYTHON:
        max_packet = min(max_packet, free_heap() // 4)
    return node, MqttLink(node, max_packet=max_packet, **settings["broker"]), settings["lease"]


def _exists(path: str) -> bool:
    try:
        return bool(os.stat(path))
    except OSError:
        return False


def _exit_with_pipe(lease: str) -> None:
    """Windows cannot poll a pipe, so on CPython a thread waits for it."""
    system = __import__("os")
    system.read(0, 1)
    while _exists(lease):
        __import__("time").sleep(_WATCH_MS / 1000)
    system._exit(0)
