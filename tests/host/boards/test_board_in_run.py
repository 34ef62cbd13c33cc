"""The compiled bundle, through its main.py, among emulated nodes."""

import json
import os
import sys

import pytest

from gridflock.boards.flashing import bundle
from gridflock.boards.settings import BoardOptions
from gridflock.model.deployment import Deployment
from gridflock.model.scenario import Scenario
from tests.support.board import Board
from tests.support.mosquitto import Mosquitto
from tests.support.stand_ins.network import PASSWORD, SSID
from tests.support.story import node_of, play
from tests.support.uart import Uart

OPTIMUM_MW = 0.088164  # IPOPT's, in tests/data/expected/optimize.json


@pytest.fixture
def broker(monkeypatch, tmp_path):
    monkeypatch.setenv("GRIDFLOCK_CONFIG_DIR", str(tmp_path / "config"))
    monkeypatch.setenv("GRIDFLOCK_WIFI_PASSWORD", PASSWORD)
    with Mosquitto() as mosquitto:
        yield mosquitto.url


def microgrid(scan_s=0.4, **keys):
    return Scenario(case="microgrid9a", scan_s=scan_s, **keys)


def board_works(bus):
    def holds(scan):
        node = node_of(scan, bus)
        return node.up and not node.emulated and node.name == "bench" and scan.solve_s is not None

    return holds


def emulated(bus):
    return lambda scan: node_of(scan, bus).up and node_of(scan, bus).emulated


def optimal(bus):
    return lambda scan: board_works(bus)(scan) and scan.flow.losses_mw < 1.005 * OPTIMUM_MW


def test_an_esp32s_bundle_takes_a_bus_and_its_pins_work(tmp_path, broker):
    (tmp_path / "wiring.toml").write_text(
        "button = 14\npotentiometer = 34\n[set_point]\npin = 16\nfull_mw = 4"
    )
    options = BoardOptions(
        board="esp32", name="bench", ssid=SSID, broker=broker, wiring=tmp_path / "wiring.toml"
    )
    bundle(tmp_path / "flash", options)
    (tmp_path / "flash" / "esp32_radio").touch()

    def story(board):
        flash = board.folder

        def put_out():
            return int((flash / "pin.16").read_text())

        def follows(scan):
            """The pin may be written after the report has left."""
            return 4 * put_out() / 65535 == pytest.approx(scan.set_points[1][0], rel=0.05)

        scan = yield lambda scan: optimal(2)(scan) and follows(scan)
        assert node_of(scan, 2).rssi_dbm == -58
        assert (flash / "watchdog_ms").read_text() == "8000"
        yield lambda _: (flash / "gridflock.bus").exists()
        assert json.loads((flash / "gridflock.bus").read_text())["bus"] == 2

        for condition, lit in ((emulated(2), "0"), (board_works(2), "1")):
            (flash / "pin.14").write_text("0")
            yield condition
            (flash / "pin.14").write_text("1")
            for _ in range(2):
                yield lambda _, lit=lit: (flash / "pin.2").read_text() == lit

        yield lambda scan: optimal(2)(scan) and follows(scan)
        duty = put_out()
        (flash / "fault").write_text("1")
        scan = yield lambda scan: "a fault that the test asked for" in node_of(scan, 2).error
        assert node_of(scan, 2).error.startswith("before the last reset: RuntimeError")
        yield lambda _: not (flash / "gridflock.crash").exists()
        started_at = (flash / "pin.16.starts").read_text().split()
        assert started_at[0] == "0" and int(started_at[-1]) == pytest.approx(duty, rel=0.05)

    with Board(tmp_path) as board:
        play(story(board), microgrid(boards={"bench": 2}), Deployment(broker=broker))


def test_a_serial_board_survives_stray_text_and_unplugging(tmp_path, broker):
    (tmp_path / "wiring.toml").write_text("potentiometer = 28")
    options = BoardOptions(board="pico", name="bench", bus=5, wiring=tmp_path / "wiring.toml")
    bundle(tmp_path / "flash", options)

    def story(board):
        yield board_works(5)
        board.write(b"MPY: soft reboot\r\n\xff\0@AQEF\nme@example.org >>> ")
        board.type(b"AT+GCAP\r\xfe@AQEFAA")
        yield optimal(5)
        board.unplug()
        yield emulated(5)
        (board.folder / "reset_cause").write_text("3")
        (board.folder / "pin.28").write_text("65535")
        board.plug_in()
        scan = yield board_works(5)
        assert "the watchdog reset the board" in node_of(scan, 5).error
        yield lambda scan: scan.flow.losses_mw > 1.3 * OPTIMUM_MW  # with its load doubled

    with Board(tmp_path) as board:
        play(story(board), microgrid(0.7), Deployment(broker=broker, serial=(board.port,)))


@pytest.mark.skipif(sys.platform != "linux", reason="the UART's model needs Linux's pipes")
def test_an_esp32_on_its_uart_loses_no_byte_as_the_busiest_bus(tmp_path, broker):
    """With GRIDFLOCK_SLOWDOWN=60 the processor is as slow as a board's, and this takes a minute."""
    slowdown = int(os.environ.get("GRIDFLOCK_SLOWDOWN", 1))
    bundle(tmp_path / "flash", BoardOptions(board="esp32", name="bench", bus=5, link="serial"))
    scenario = Scenario(case="microgrid9a", scan_s=4 if slowdown > 1 else 2, control={"ramp": 1})
    uart = Uart(slowdown)

    def story():
        scan = yield lambda scan: uart.lost or optimal(5)(scan)
        print(scan.scan, scan.solve_s, scan.flow.losses_mw, uart.received)
        assert uart.lost == 0 and uart.received > 5000

    with Board(tmp_path, uart=uart) as board:
        deployment = Deployment(broker=broker, serial=(board.port,), remote=(5,))
        play(story(), scenario, deployment)


def test_a_board_with_the_wrong_key_is_named_on_both_sides(tmp_path, broker):
    bundle(tmp_path / "flash", BoardOptions(name="bench", ssid=SSID, broker=broker))
    path = tmp_path / "flash" / "gridflock.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"key": "00" * 32}))

    def story(board):
        yield lambda scan: any("another key" in text and "flash" in text for text in scan.alarms)
        yield lambda _: b"flash the board with its key" in board.printed

    with Board(tmp_path) as board:
        play(story(board), microgrid(areas="2", boards={"bench": 1}), Deployment(broker=broker))
