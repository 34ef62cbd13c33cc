"""docs/guides/boards.md, with MicroPython on a pty for the board, and loopback for the Wi-Fi."""

import re
import signal

import pytest
from typer.testing import CliRunner

from gridflock.cli.app import build_app
from tests.support.board import Board
from tests.support.commands import Command, eventually
from tests.support.guides import Guide
from tests.support.ports import free_port
from tests.support.stand_ins.network import PASSWORD, SSID

GUIDE = Guide("boards")
ANNOUNCED, JOINED = GUIDE.blocks("text")
# The board is bus 2 among two emulated nodes, which start sooner than eight.
AREAS = "bus,area\n" + "".join(f"{bus},{area}\n" for bus, area in enumerate("abcaaacac", 1))


@pytest.fixture
def board(monkeypatch, tmp_path):
    monkeypatch.setenv("GRIDFLOCK_CONFIG_DIR", str(tmp_path / "config"))
    monkeypatch.setenv("GRIDFLOCK_WIFI_PASSWORD", PASSWORD)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "areas.csv").write_text(AREAS)
    with Board(tmp_path) as plugged_in:
        yield plugged_in


def printed(*arguments):
    done = CliRunner().invoke(build_app(), arguments, env={"COLUMNS": "120"})
    assert done.exit_code == 0, (done.output, done.exception)
    return done.stdout


def test_a_board_joins_over_wifi_and_then_over_usb(board):
    address = f"127.0.0.1:{free_port()}"
    broker = f"--broker=mqtt://{address}"
    swaps = {"Lab network": SSID, "0.0.0.0": address, "auto": board.port}
    flash, run, listing, flash_for_usb, run_on_usb = GUIDE.commands(swaps)
    quickly = "--scan=0.5", "--areas=areas.csv", "--port=0"

    assert ANNOUNCED in printed(*flash, board.port, "--board=pico-w", broker)
    with Command(*run, *quickly) as running:
        running.wait_for(JOINED)
        row = re.compile(r"pico-w-\w+ +pico-w +\S+ +2 +2 ")
        eventually(lambda: row.search(printed(*listing, broker, "--wait=1")))
        board.unplug()
        running.wait_for(rf"(?s){JOINED}.*node 2 is up, on node-2")
        board.plug_in()
        running.wait_for(rf"(?s){JOINED}.*node 2 is up, on node-2.*{JOINED}")
        running.process.send_signal(signal.SIGTERM)
        running.wait_for("Losses: ")

    said = printed(*flash_for_usb, board.port, "--board=pico-w", "--name=pico-w-renamed")
    assert said.startswith("pico-w-renamed on") and f"{ANNOUNCED} its serial link" in said
    with Command(*run_on_usb, *quickly, f"--listen={address}") as running:
        running.wait_for(rf"(?s){JOINED}.* 0\.088\d ")
