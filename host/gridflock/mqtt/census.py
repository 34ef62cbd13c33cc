"""The devices of a testbed, found by listening to what they tell the host. Nothing is sent."""

import time
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from flock_protocol import frames
from flock_protocol.frames import Codec, FrameError
from flock_protocol.host_cpython import unpack_status
from flock_protocol.status import NONE, Status
from flock_protocol.topics import EVERYONE, HOST
from gridflock.model.errors import InputError, SetupError
from gridflock.model.text import printable
from gridflock.mqtt.address import BrokerAddress, broker_address
from gridflock.mqtt.client import Client
from gridflock.mqtt.strangers import watch_for_strangers
from gridflock.mqtt.testbeds import Testbed, load_testbed

_LONGEST_WAIT_S = 3600


@dataclass(frozen=True)
class HeardDevice:
    """`node` is the node that it is now; `bus` the one that it was assigned or asks for."""

    name: str
    board: str
    version: str
    node: int | None
    bus: int | None
    free_heap_bytes: int | None
    rssi_dbm: int | None
    error: str
    dropped: dict[str, int]


@dataclass(frozen=True)
class Census:
    testbed: str
    devices: list[HeardDevice]
    warnings: list[str] = field(default_factory=list)
    status: str = "ok"
    reason: str = ""


def list_nodes(
    broker: str | None = None,
    testbed: str | None = None,
    *,
    wait_s: float = 5.0,
    ca_file: Path | None = None,
) -> Census:
    """The devices heard within `wait_s`. In a run each speaks once a scan, and else more often."""
    if not 0 < wait_s <= _LONGEST_WAIT_S:
        raise InputError(f"--wait takes seconds above 0 and up to {_LONGEST_WAIT_S}, not {wait_s}")
    stored = load_testbed(testbed, create=False)
    ear = _Ear(stored)
    address = broker_address(broker, stored, ca_file)
    with watch_for_strangers(address, stored, stored=True) as strangers:
        ear.listen(address, wait_s, lambda: False)
    devices = sorted(
        (_device(status, stored) for status in ear.statuses.values()),
        key=lambda device: (device.bus is None, device.bus, device.name),
    )
    silent = sorted(set(stored.assignments) - {device.name for device in devices})
    warnings = [
        *ear.warnings(),
        *strangers,
        *(f"node {node} is there twice" for node in _repeated(d.node for d in devices)),
        *(f"two nodes are both called {name}" for name in _repeated(d.name for d in devices)),
        *(f"{name}, assigned bus {stored.assignments[name]}, was not heard" for name in silent),
    ]
    return Census(stored.name, devices, [printable(warning) for warning in warnings])


def wait_for_device(
    broker: BrokerAddress, testbed: Testbed, name: str, timeout_s: float
) -> tuple[int, Status]:
    """The address of the device of this name and what it says of itself, as soon as it is heard."""
    ear = _Ear(testbed)

    def named() -> list[tuple[int, Status]]:
        return [heard for heard in ear.statuses.items() if heard[1].name == name]

    ear.listen(broker, timeout_s, lambda: bool(named()))
    if not named():
        silence = f"{name} did not announce itself on {broker} within {timeout_s:g} s"
        raise SetupError("; ".join([silence, *ear.warnings()]))
    return named()[-1]


class _Ear:
    def __init__(self, testbed: Testbed) -> None:
        self.statuses: dict[int, Status] = {}  # by address
        self._testbed = testbed
        self._codec = Codec(testbed.key, testbed.name)
        self._dropped: Counter[str] = Counter()

    def listen(self, broker: BrokerAddress, wait_s: float, done: Callable[[], bool]) -> None:
        with closing(Client(broker, self._testbed.name, (HOST, EVERYONE))) as client:
            client.wait_until_ready()
            deadline = time.monotonic() + wait_s
            while not done() and (left_s := deadline - time.monotonic()) > 0:
                for data in client.receive(min(int(1000 * left_s) + 1, 250)):
                    try:
                        self._hear(self._codec.decode(data))
                    except FrameError as error:
                        self._dropped[error.args[0]] += 1

    def warnings(self) -> list[str]:
        advice = {
            "unsigned": "signed with another key: flash that board again, or copy the testbed's "
            "file to that computer again",
            "wrong version": "of another version of the protocol: use one gridflock throughout",
        }
        return [f"{self._dropped[r]} frames came {advice[r]}" for r in advice if self._dropped[r]]

    def _hear(self, frame: frames.Frame) -> None:
        if frame.kind == frames.GONE:
            self.statuses.pop(frame.sender, None)
        elif frame.kind == frames.KNOCK:
            self.statuses[frame.sender] = unpack_status(frame.payload)
        elif frame.kind == frames.STATUS:
            self.statuses[frame.sender] = unpack_status(frame.payload[frames.TOKEN_SIZE :])


def _device(status: Status, testbed: Testbed) -> HeardDevice:
    def known(number: int) -> int | None:
        return None if number == NONE else number

    return HeardDevice(
        name=printable(status.name),
        board=printable(status.board),
        version=printable(status.version),
        node=known(status.node),
        bus=known(testbed.assignments.get(status.name, status.wants)),
        free_heap_bytes=known(status.free_heap),
        rssi_dbm=status.rssi_dbm or None,
        error=printable(status.error),
        dropped={printable(reason): count for reason, count in status.dropped.items()},
    )


def _repeated(values: Iterable[object]) -> list[object]:
    return [value for value, count in Counter(values).items() if count > 1 and value is not None]
