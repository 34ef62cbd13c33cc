"""The board's serial link and the bridge's pacer, joined by a model of an ESP32's console."""

import random
from contextlib import suppress
from types import SimpleNamespace

import pytest

from flock_node.links import serial as link_module
from flock_node.links.serial import UART_WINDOW, SerialLink
from flock_protocol import serial
from flock_protocol.frames import FrameError
from gridflock.boards.pacing import Pacer
from tests.support import link_checks

RING = 259  # ports/esp32/mphalport.c has 260 bytes, and a ring leaves one free


class Console:
    """`noise` is the share of bytes that the wire loses. Time passes only when a test says so."""

    def __init__(self, monkeypatch, window=UART_WINDOW, noise=0.0):
        self.ring, self.overrun, self.now_s, self.waits_ms = bytearray(), 0, 0.0, []
        self.pacer, self.noise, self.random = Pacer(), noise, random.Random(1)
        monkeypatch.setattr(link_module, "select", SimpleNamespace(poll=lambda: self, POLLIN=1))
        for name in ("ticks_ms", "ms_since"):
            monkeypatch.setattr(link_module, name, lambda ms=0: int(1000 * self.now_s) - ms)
        self.node, _ = link_checks.make({"host": "nowhere"})
        self.link = SerialLink(self.node, self, self, window)
        self.link.listen((5,))

    def register(self, *_):
        pass

    def ipoll(self, wait_ms):
        if not self.ring:
            self.waits_ms.append(wait_ms)
        return [self] * bool(self.ring)

    def readinto(self, buffer):
        assert len(buffer) <= len(self.ring), "a board would block here"
        buffer[0] = self.ring.pop(0)
        return 1

    def write(self, line):
        with suppress(FrameError):
            kind, number, body = serial.unpack_line(self._cross(line[2:-1]))
            if kind == serial.READY:
                self.pacer.hear_ready(number, body)
                self.bridge_writes()

    def bridge_writes(self):
        self.ring += self._cross(self.pacer.take(self.now_s))
        self.overrun += len(self.ring[RING:])
        del self.ring[RING:]

    def run(self, frames, pause_s=0.0):
        """The board works for `pause_s` between its reads, while the frames pile up."""
        heard = []
        for step in range(len(frames) + 100):
            assert step >= len(frames) or self.pacer.add(frames[step])
            for _ in range(10):
                self.now_s += pause_s / 10
                self.bridge_writes()
            self.link.listen((5,))
            heard += self.link.receive(0)
        return heard

    def _cross(self, data):
        return bytes(byte for byte in data if self.random.random() >= self.noise)


def some_frames(count):
    source = random.Random(0)
    return [source.randbytes(source.choice([57, 140, 154, 155, 400, 1500])) for _ in range(count)]


@pytest.mark.parametrize("pause_s", [0, 0.3, 8])
def test_a_busy_board_loses_nothing(monkeypatch, pause_s):
    console, frames = Console(monkeypatch), some_frames(40)
    assert console.run(frames, pause_s) == frames
    assert console.overrun == 0


def test_a_board_that_offers_no_window_is_sent_plain_lines_at_once(monkeypatch):
    console = Console(monkeypatch, window=0)
    console.pacer.add(bytes(400))
    assert console.pacer.take(0) == serial.pack_line(serial.FRAME, 0, bytes(400))
    assert [console.pacer.take(now_s) for now_s in (0.5, 1.0)] == [b"", b"\n"]


def test_lost_stops_and_answers_cost_frames_but_never_the_link(monkeypatch):
    console = Console(monkeypatch, noise=0.02)
    console.run([bytes(20)] * 300, 0.6)
    console.noise, frames = 0, some_frames(10)
    assert console.run(frames, 0.6) == frames
    assert console.overrun == 0 and console.node.status.dropped["garbled"] > 50


@pytest.mark.parametrize("earlier", [1, 2])
def test_a_new_bridge_carries_on_from_the_boards_turn(monkeypatch, earlier):
    console = Console(monkeypatch)
    console.run([b"old"] * earlier)
    console.pacer, frames = Pacer(), [bytes(900)]
    console.link.listen((6,))
    assert console.run(frames, 1.5) == frames
    assert console.overrun == 0


def test_a_line_that_was_cut_short_holds_the_board_up_once_and_briefly(monkeypatch):
    console = Console(monkeypatch)
    console.ring += serial.pack_line(serial.FRAME, 0, b"cut short")[:12]
    assert [console.link.receive(0) for _ in range(3)] == [[], [], []]
    assert console.waits_ms == [40, 0, 0]
    assert console.run([b"whole"]) == [b"whole"]


def test_the_backlog_of_a_board_that_reads_nothing_is_bounded(monkeypatch):
    pacer = Console(monkeypatch).pacer
    assert 20 < sum(pacer.add(bytes(1000)) for _ in range(1000)) < 30
