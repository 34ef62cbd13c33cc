"""A board's run in its flash, from which it resumes after a reset or a power cut."""

import json
import os

from flock_protocol import const
from flock_protocol.config import Config
from flock_protocol.frames import FrameError
from flock_protocol.standalone import EMULATED

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.node import Node

_VERSION = const(1)


def keep(node: "Node", config: Config, resumes: bool) -> None:
    """Store the configuration, or forget any that is stored."""
    if node.status.board in EMULATED:
        return
    from flock_node.boards import storage

    try:
        if resumes:
            text = (config.standalone + b"\n" + config.area).decode()
            storage.write(storage.RUN_FILE, json.dumps([_VERSION, node.testbed, text]))
        elif storage.read(storage.RUN_FILE):
            os.remove(storage.RUN_FILE)
    except OSError as error:
        node.status.error = "cannot write to the flash: %s" % error


def resume(node: "Node") -> None:
    from flock_node.boards import storage

    try:
        version, testbed, text = json.loads(storage.read(storage.RUN_FILE))
        if version == _VERSION and testbed == node.testbed:
            node.uplink.take(Config(text.encode()))
            node.stop_faults()
    except (FrameError, ValueError, TypeError, AttributeError):
        node.status.error = node.status.error or "cannot resume: %s is damaged" % storage.RUN_FILE
