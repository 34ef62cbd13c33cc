"""Carries frames between boards on serial ports and the broker. protocol/serial.md specifies it."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import (
    AbstractContextManager,
    ExitStack,
    closing,
    contextmanager,
    nullcontext,
    suppress,
)
from logging import getLogger
from typing import Any

from flock_node.boards.console import PREFIX
from flock_protocol import serial
from flock_protocol.frames import FrameError
from gridflock.boards.pacing import Pacer
from gridflock.boards.ports import adapter_ports, board_ports, close_port, open_port
from gridflock.model.errors import SetupError
from gridflock.model.text import printable
from gridflock.mqtt.address import BrokerAddress
from gridflock.mqtt.client import Client
from gridflock.runtimes.base import Runtime

Notify = Callable[[str], None]

AUTO = "auto"

_POLL_S = 0.1
_RETRY_S = 1.0
_TRIAL_S = 8.0  # a board speaks every 5 s at the least, and may have to boot first
_MAX_ADDRESSES = 16


@contextmanager
def serial_bridges(
    ports: Sequence[str], broker: BrokerAddress, testbed_name: str, notify: Notify
) -> Iterator[None]:
    """Bridge these ports until the block ends. "auto" is every board, whenever it is plugged in.

    A port that is named must open at once. `notify` is called from other threads.
    """
    named = [port for port in dict.fromkeys(ports) if port != AUTO]
    with ExitStack() as stack:

        def add(port: str, opened: Any = None) -> "Bridge":
            on_trial = not opened and port in adapter_ports()
            bridge = Bridge(port, broker, testbed_name, notify, opened, on_trial)
            return stack.enter_context(closing(bridge))

        for port in named:
            add(port, open_port(port, _POLL_S))
        if AUTO in ports:
            done = threading.Event()
            finder = threading.Thread(
                target=_find_boards, args=(set(named), add, done), daemon=True
            )
            finder.start()
        try:
            yield
        finally:
            if AUTO in ports:
                done.set()
                finder.join()


def _find_boards(named: set[str], add: Callable[[str], "Bridge"], done: threading.Event) -> None:
    bridges: dict[str, Bridge] = {}
    while not done.is_set():
        present = set(board_ports()) - named
        # What is plugged into such a port next may be a board.
        bridges = {port: b for port, b in bridges.items() if port in present or not b.gave_up}
        for port in present - bridges.keys():
            bridges[port] = add(port)
        done.wait(_RETRY_S)


class Bridge:
    """One port, which may come and go. `said` is the last thing that its board printed.

    Nothing is written before a board has spoken. A port `on_trial` is let go if none does.
    """

    def __init__(
        self,
        port: str,
        broker: BrokerAddress,
        testbed: str,
        notify: Notify,
        opened: Any = None,
        on_trial: bool = False,
    ) -> None:
        self.gave_up = False
        self._on_trial = on_trial
        self.said = ""
        self._port, self._broker, self._testbed, self._notify = port, broker, testbed, notify
        self._serial = opened
        self._client: Client | None = None
        self._pacer = Pacer()
        self._writing = threading.Lock()
        self._will = b""
        self._told = ""
        self._closed = threading.Event()
        self._threads = [
            threading.Thread(target=job, daemon=True) for job in (self._up, self._down)
        ]
        for thread in self._threads:
            thread.start()

    def close(self) -> None:
        self._closed.set()
        for thread in self._threads:
            thread.join()

    def _up(self) -> None:
        while True:
            try:
                self._serial = self._serial or open_port(self._port, _POLL_S)
                self._read_lines()
            except SetupError as error:
                self._tell(str(error))
            except OSError:
                self._tell(f"the board on {self._port} was unplugged")
            port, self._serial = self._serial, None
            if port:
                close_port(port)
            self._hang_up()
            if self._closed.wait(_RETRY_S):
                return

    def _read_lines(self) -> None:
        rest, opened_s = b"", time.monotonic()
        while not self._closed.is_set():
            if self._on_trial and time.monotonic() - opened_s > _TRIAL_S:
                self._tell(f"no board speaks on {self._port}, so it is left alone until replugged")
                self.gave_up = True
                self._closed.set()
                return
            data = self._serial.read(self._serial.in_waiting or 1)
            *lines, rest = (rest[-serial.MAX_LINE :] + data).split(b"\n")
            for line in lines:
                if line.startswith(PREFIX.encode()):
                    self._hear(printable(line[len(PREFIX) :].decode(errors="replace").strip()))
                elif serial.MARK in line:
                    with suppress(FrameError):
                        self._obey(*serial.unpack_line(line.rpartition(serial.MARK)[2]))

    def _hear(self, text: str) -> None:
        self.said, self._on_trial = text, False
        if text.startswith("crashed") or text.endswith("`gridflock flash`"):
            self._tell(f"the board on {self._port}: {text}")

    def _obey(self, kind: int, number: int, body: bytes) -> None:
        self._on_trial = False
        if kind == serial.FRAME and self._client:
            self._client.send(number, body)
        elif kind == serial.READY and self._client:
            with self._writing:
                self._pacer.hear_ready(number, body)
                self._write()
        elif kind == serial.LISTEN and number <= _MAX_ADDRESSES:
            addresses, will = serial.unpack_listen(number, body)
            if will != self._will or not addresses:
                self._hang_up()
            if self._client:
                self._client.listen(addresses)
            elif addresses:
                self._connect(addresses, will)

    def _connect(self, addresses: Sequence[int], will: bytes) -> None:
        try:
            client = Client(self._broker, self._testbed, addresses, will)
            client.wait_until_ready()
        except SetupError as error:  # the board's next LISTEN tries again
            self._tell(str(error))
        else:
            self._client, self._will = client, will
            self._tell(f"bridging the board on {self._port}")

    def _hang_up(self) -> None:
        client, self._client, self._pacer = self._client, None, Pacer()
        if client:
            client.close()

    def _down(self) -> None:
        while not self._closed.is_set():
            if not (client := self._client):
                self._closed.wait(_POLL_S / 5)
                continue
            frames = client.receive(int(1000 * _POLL_S))
            with self._writing:
                dropped = [frame for frame in frames if not self._pacer.add(frame)]
                self._write()
            if dropped:
                self._tell(f"the board on {self._port} cannot keep up: lengthen --scan")

    def _write(self) -> None:
        port, data = self._serial, self._pacer.take(time.monotonic())
        if port and data:
            # The reading thread deals with a lost port; if it has just closed this one, pyserial
            # fails on its cleared descriptor with TypeError.
            with suppress(OSError, TypeError):
                port.write(data)

    def _tell(self, text: str) -> None:
        if text != self._told:
            self._told = text
            self._notify(text)


def bridged(runtime: Runtime, ports: Sequence[str]) -> AbstractContextManager[object]:
    """Join the boards on these ports to a run's broker."""
    if not (ports and runtime.broker):
        return nullcontext()
    return serial_bridges(ports, runtime.broker, runtime.testbed.name, getLogger(__name__).warning)
