"""The emulated nodes on this machine, one process each."""

import logging
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from gridflock.model.deployment import Deployment
from gridflock.model.errors import SetupError
from gridflock.mqtt.address import BrokerAddress
from gridflock.mqtt.testbeds import Testbed
from gridflock.runtimes.children import Child
from gridflock.runtimes.interpreters import node_launch

# Each takes two of the host's descriptors, and paho's select() fails on one above 1023.
_MOST_NODES = 400
_DESCRIPTORS = 1024
_CONNECT_S = 5.0


class Fleet:
    """A node's device is called `prefix`-NODE. It outlives the host while a `lease` exists."""

    def __init__(
        self,
        deployment: Deployment,
        extra: Mapping[str, Path],
        broker: BrokerAddress,
        testbed: Testbed,
        prefix: str = "node",
        lease: Path | None = None,
    ) -> None:
        self._launch = node_launch(deployment, extra, broker)
        self._shared = {
            "broker": asdict(broker),
            "testbed": testbed.name,
            "key": testbed.key.hex(),
            "lease": str(lease or ""),
        }
        self._prefix, self._has_users_code = prefix, bool(extra)
        self._children: dict[int, Child] = {}
        self._due_s = 0.0
        _allow_descriptors()

    @property
    def pids(self) -> dict[int, int]:
        return {node: child.process.pid for node, child in self._children.items()}

    def start(self, node: int) -> None:
        self.kill(node)
        if len(self._children) >= _MOST_NODES:
            raise SetupError(
                f"one command hosts at most {_MOST_NODES} nodes as processes. Group the buses "
                "with --areas, host some elsewhere with --remote, or use --runtime virtual"
            )
        settings = self._shared | {"name": f"{self._prefix}-{node}", "node": node}
        self._children[node] = Child(self._launch.command, settings, self._launch.folder)
        self._due_s = time.monotonic() + _CONNECT_S

    def kill(self, node: int) -> None:
        if child := self._children.pop(node, None):
            _pass_on_prints(child)
            child.kill()

    def deaths(self) -> list[str]:
        """The nodes that ended unasked since the last call, each with its last words."""
        self._warn_of_late_nodes()
        for child in self._children.values() if self._has_users_code else ():
            _pass_on_prints(child)
        fates = {node: fate for node, child in self._children.items() if (fate := child.fate())}
        for node in fates:
            self.kill(node)
        return [f"the process of node {node} ended: {fate}" for node, fate in fates.items()]

    def _warn_of_late_nodes(self) -> None:
        """A broker that lets the host in may still turn a node away."""
        if self._due_s and time.monotonic() > self._due_s:
            self._due_s = 0.0
            for node, child in self._children.items():
                if (said := child.last_line()).startswith("broker "):
                    logging.getLogger(__name__).warning("node %d cannot connect: %s", node, said)
                    return

    def leave(self) -> None:
        while self._children:
            self._children.popitem()[1].leave()

    def close(self) -> None:
        for child in self._children.values():
            child.process.kill()  # all at once, or each death would stir up the rest
        for node in list(self._children):
            self.kill(node)


def _pass_on_prints(child: Child) -> None:
    """Those of a user's method, which bear their node's number."""
    for line in child.new_lines():
        if line.startswith(("node ", "on import: ")):
            print(line, file=sys.stderr)


def _allow_descriptors() -> None:
    """macOS starts a shell with 256."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < _DESCRIPTORS:
            with suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (_DESCRIPTORS, hard))
