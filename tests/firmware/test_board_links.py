"""What a board adds to the MQTT link: pacing for lwIP, and a clock for TLS."""

import sys
import time
from pathlib import Path

import pytest

from flock_node import runner
from flock_node.links import mqtt, packets
from flock_node.links.paced import PacedLink
from gridflock.boards.announcement import _diagnosis
from gridflock.boards.settings import BoardOptions, make_settings
from gridflock.model.chips import CHIPS
from tests.support import link_checks
from tests.support.stand_ins import machine

ANSWERS = {0x10: b"\x20\2\0\0", 0xC0: b"\xd0\0"}


class Blocked(BaseException):
    """A board would stand still for ten seconds."""


class Lwip:
    """A Pico W's socket, after extmod/modlwip.c and lwipopts_common.h; its broker and clock."""

    def __init__(self, monkeypatch):
        self.now_ms, self.frozen, self.published, self.pings = 0, False, [], 0
        monkeypatch.setattr(mqtt, "Connection", self._open)
        for module in (mqtt, runner, link_checks):
            monkeypatch.setattr(module, "ticks_ms", lambda: self.now_ms)

    def _open(self, *_):
        self._segments, self._answers, self._parser = [], b"", packets.Parser(1 << 20)
        return self

    def write(self, data):
        data = bytes(data[: 6400 - sum(map(len, self._segments))])
        self._segments += [data[at : at + 800] for at in range(0, len(data), 800)]
        if len(self._segments) > 32 or sum(len(one) + 100 for one in self._segments) > 8000:
            raise Blocked
        return len(data) or None

    def wait(self, wait_ms, writing):
        if not self.frozen:
            for first, body in self._parser.feed(b"".join(self._segments)):
                self._answers += ANSWERS.get(first, b"")
                self.pings += first == 0xC0
                self.published += [packets.payload_of(first, body)] if first == 0x30 else []
            self._segments.clear()
        self.now_ms += 0 if writing or self._answers else wait_ms
        return writing or self._answers

    def read(self):
        answers, self._answers = self._answers, b""
        return answers or None

    def close(self):
        pass


def connected(kind):
    node, _ = link_checks.make({"host": "nowhere"})
    link = kind(node, "nowhere")
    link_checks.pump([link], lambda _: link.connected)
    return link


def chatter(link, size):
    for _ in range(400):
        link.send(1, bytes(size))
        link.receive(100)
        if link.error:
            break


@pytest.mark.parametrize("size", [60, 300, 1500])
def test_a_frozen_broker_is_given_up_without_a_write_that_blocks(monkeypatch, size):
    lwip = Lwip(monkeypatch)
    link, lwip.frozen = connected(PacedLink), True
    chatter(link, size)
    assert link.error.endswith("no answer")


def test_the_model_does_block_a_link_that_is_not_paced(monkeypatch):
    lwip = Lwip(monkeypatch)
    link, lwip.frozen = connected(mqtt.MqttLink), True
    with pytest.raises(Blocked):
        chatter(link, 60)


def test_pacing_loses_nothing_and_costs_few_pings(monkeypatch):
    lwip = Lwip(monkeypatch)
    link = connected(PacedLink)
    frames = [
        bytes([n]) * (9000 if n % 50 == 7 else 5500 if n % 50 == 9 else 200) for n in range(200)
    ]
    for frame in frames:
        link.send(1, frame)
        for _ in range(4):
            link.receive(100)
    assert lwip.published == frames and link.connected
    assert lwip.pings < len(frames) / 3


@pytest.fixture
def secure(monkeypatch, tmp_path):
    """A link to a broker with last year's certificate, and the watchdog's time-outs meanwhile."""
    monkeypatch.setitem(sys.modules, "machine", machine)
    monkeypatch.setattr(machine.RTC, "now", (2021, 1, 1, 4, 0, 0, 0, 0))
    monkeypatch.chdir(tmp_path)
    from flock_node.boards.secure_link import SecureLink
    from tests.support.stand_ins import ntptime

    monkeypatch.setitem(sys.modules, "ntptime", ntptime)
    lwip, watchdog_ms = Lwip(monkeypatch), []

    def shake_hands(*_):
        watchdog_ms.append(int(Path("watchdog_ms").read_text()))
        if machine.RTC().datetime()[0] < time.gmtime()[0] - 1:
            raise ValueError("\nThe certificate validity starts in the future\n")
        return lwip._open()

    monkeypatch.setattr(mqtt, "Connection", shake_hands)
    settings = make_settings(BoardOptions(link="serial"), CHIPS["pico-w"], {})
    settings["broker"] = {"host": "lab", "port": 8883, "username": "", "password": "", "ca": "PEM"}
    node, _ = link_checks.make({"host": "nowhere"})
    return lambda **more: (SecureLink(node, settings | more), lwip, watchdog_ms)


def test_the_time_of_flashing_will_do_without_a_time_server(secure):
    link, _, watchdog_ms = secure(flashed_utc=time.gmtime()[:6])
    link_checks.pump([link], lambda _: link.connected or link.error)
    assert link.connected
    assert watchdog_ms[0] > 60_000 and Path("watchdog_ms").read_text() == "8000"


def test_a_wrong_clock_is_named_until_a_time_server_answers(secure):
    link, lwip, _ = secure()
    link_checks.pump([link], lambda _: link.error)
    assert link.error == "broker lab:8883: The certificate validity starts in the future"
    assert "this computer's clock" in _diagnosis(link.error, "", [])
    Path("time_server").touch()
    lwip.now_ms += 1000
    link_checks.pump([link], lambda _: link.connected)
    assert machine.RTC().datetime()[0] == time.gmtime()[0]
