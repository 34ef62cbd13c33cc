"""`gridflock doctor`, against real MicroPython on a pty."""

import json
from itertools import count
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

import gridflock
from flock_protocol.frames import ANSWER, Codec, Frame
from flock_protocol.status import Status
from flock_protocol.topics import HOST
from gridflock.boards import checkup, echo
from gridflock.boards.announcement import Announcement
from gridflock.cli.app import build_app
from gridflock.mqtt.testbeds import Testbed
from tests.support.board import Board, Interpreter
from tests.support.mosquitto import Mosquitto
from tests.support.stand_ins.network import PASSWORD, SSID

TESTBED = Testbed("lab", bytes(32))


@pytest.fixture(autouse=True)
def lab(monkeypatch, tmp_path):
    monkeypatch.setenv("GRIDFLOCK_CONFIG_DIR", str(tmp_path / "config"))
    monkeypatch.setenv("GRIDFLOCK_WIFI_PASSWORD", PASSWORD)


def test_a_bare_board_is_checked_and_left_as_it_was(tmp_path):
    with Board(tmp_path) as board:
        done = CliRunner().invoke(build_app(), ["doctor", board.port])
    verdicts = {line[8:].split()[0]: line.split()[0] for line in done.stdout.splitlines()[3:]}
    assert verdicts == {
        "arithmetic": "ok",
        "stack": "ok",
        "kernel,": "ok",
        "heap": "ok",
        "link": "skipped",
    }
    assert done.exit_code == 0
    assert {path.name for path in board.folder.iterdir()} <= {"was_reset"}


def test_a_flashed_board_has_its_link_timed_and_keeps_its_secrets(tmp_path):
    with Mosquitto() as broker:
        gridflock.bundle(tmp_path / "flash", gridflock.BoardOptions(ssid=SSID, broker=broker.url))
        with Board(tmp_path) as board:
            done = CliRunner().invoke(build_app(), ["doctor", board.port, "--json"])
    result = json.loads(done.stdout)
    firmware, link = result["checks"][-2:]
    assert (result["status"], firmware["passed"], link["name"]) == ("ok", True, "link, Wi-Fi")
    assert (link["figures"]["sent"], link["figures"]["lost"]) == (50, 0)
    assert 0 < link["figures"]["median_ms"] <= link["figures"]["worst_ms"]
    settings = json.loads((board.folder / "gridflock.json").read_text())
    for secret in (PASSWORD, settings["key"], settings["broker"]["password"]):
        assert secret not in done.stdout


class EveryFifthLost:
    """Stands in for the broker and the board."""

    def __init__(self, *_):
        self.codec, self.sent, self.answers = Codec(TESTBED.key, TESTBED.name), 0, []
        self.wait_until_ready = self.close = lambda: None

    def send(self, address, data):
        self.sent += 1
        answer = Frame(ANSWER, HOST)
        answer.to_token = self.codec.decode(data).from_token if self.sent % 5 else b"others"
        self.answers += [self.codec.encode(answer), b"noise"]

    def receive(self, wait_ms):
        answers, self.answers = self.answers, []
        return answers


def test_a_lossy_link_fails(monkeypatch):
    monkeypatch.setattr(echo, "Client", EveryFifthLost)
    monkeypatch.setattr(echo, "time", SimpleNamespace(perf_counter=count().__next__))
    monkeypatch.setattr(echo, "_PATIENCE_S", 20)
    check = echo.check_link(Announcement(None, TESTBED, 7, Status("one", "pico", "0")), "link")
    assert not check.passed and check.detail.startswith("10 of 50 frames lost")


@pytest.fixture
def prompt(tmp_path):
    with Interpreter(tmp_path) as board:
        yield lambda code: board.execute(code)[0]


def test_a_wrong_answer_is_shown_beside_the_right_one(prompt):
    prompt(
        "import math, sys\n"
        "class Sloppy:\n"
        "    __getattr__ = lambda _, name: getattr(real, name)\n"
        "    cos = lambda _, x: 0.5403\n"
        "real, sys.modules['math'] = math, Sloppy()"
    )
    check = checkup.check_arithmetic(prompt)
    assert not check.passed
    assert check.detail.startswith("math.cos(1) gave 0.5403, not 0.540302")


def test_a_small_heap_fails(tmp_path):
    with Interpreter(tmp_path, heap="90k") as board:
        check = checkup.check_heap(lambda code: board.execute(code)[0])
    assert not check.passed and 60 < check.figures["filled_kb"] <= 90


def test_machine_code_for_another_processor_is_skipped(prompt, tmp_path):
    check = checkup.check_kernel(prompt, "xtensawin")
    assert check.passed is None and "does not load" in check.detail
    assert not list(tmp_path.glob("*.mpy"))
