"""Today's firmware and today's `flash` take the settings that a release left on a board."""

import json
import shutil
from pathlib import Path

import pytest

import gridflock
from flock_node.boards import storage
from tests.release.probes import stored
from tests.release.steering import steer
from tests.release.values import lost_values
from tests.support.board import Board
from tests.support.mosquitto import Mosquitto
from tests.support.story import node_of

EVERY_PIN = Path(__file__).parent / "files" / "every_pin.toml"
SETTINGS, BUS = "gridflock.json", "gridflock.bus"


@pytest.fixture
def broker(config):
    """It lets in only those who have the password of the release's testbed."""
    testbed = json.loads(next(config.rglob("lab.json")).read_text())
    with Mosquitto(users={testbed["username"]: testbed["password"]}) as mosquitto:
        yield mosquitto.url


@pytest.fixture
def leave_settings(release, config, broker):
    def leave(flash, wiring):
        bundle = Path(release.call(stored.write_bundle, config, broker, wiring))
        flash.mkdir(exist_ok=True)
        for name in (SETTINGS, BUS):
            shutil.copy(bundle / name, flash)
        settings = json.loads((bundle / SETTINGS).read_text("utf-8"))
        del settings["version"]
        return settings

    return leave


def test_every_value_is_read_and_outlasts_a_new_flash(
    leave_settings, broker, tmp_path, monkeypatch
):
    flash = tmp_path / "flash"
    then = leave_settings(flash, EVERY_PIN)

    def lost():
        with monkeypatch.context() as inside:
            inside.chdir(flash)
            assert storage.stored_bus() == 2
        return lost_values(then, storage.parse_settings((flash / SETTINGS).read_text("utf-8")))

    assert lost() == []
    monkeypatch.delenv("GRIDFLOCK_WIFI_PASSWORD", raising=False)
    with Board(tmp_path) as board:
        options = gridflock.BoardOptions(board="pico-w", broker=broker, testbed="lab")
        assert "main.py" in gridflock.flash(board.port, options, wait=False).copied
    assert lost() == []


def test_the_firmware_boots_from_them_and_works_its_pins(leave_settings, broker, tmp_path):
    flash, wiring = tmp_path / "flash", tmp_path / "wiring.toml"
    wiring.write_text("led = 15\n[set_point]\npin = 16\nzero_mw = 1\nfull_mw = 3")
    gridflock.bundle(flash)
    leave_settings(flash, wiring)

    def pin(number):
        path = flash / f"pin.{number}"
        return int(path.read_text()) if path.exists() else 0

    def story(_):
        scan = yield lambda scan: node_of(scan, 2).up and node_of(scan, 2).name == "bench"
        assert (node_of(scan, 2).board, node_of(scan, 2).error) == ("pico-w", "")
        yield lambda _: pin(15) == 1
        yield lambda scan: abs(1 + 2 * pin(16) / 65535 - scan.flow.p_mw[1]) < 0.01

    deployment = gridflock.Deployment(broker=broker, testbed="lab", remote=(2,))
    with Board(tmp_path):
        steer(story, gridflock.Scenario(case="microgrid9a", scan_s=0.4), deployment)
