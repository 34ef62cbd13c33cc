"""`gridflock flash`, against real MicroPython on a pty."""

import errno
import json
import os
import stat
import subprocess
import sys
from types import SimpleNamespace

import pytest
import serial
import trustme

from gridflock.boards import ports
from gridflock.boards.flashing import bundle, flash
from gridflock.boards.repl import open_repl
from gridflock.boards.settings import BoardOptions, check_reachable, make_settings
from gridflock.build.compiled import compile_file, firmware_sources
from gridflock.model.chips import CHIPS
from gridflock.model.errors import InputError, SetupError
from gridflock.mqtt.testbeds import load_testbed
from tests.support.board import Board
from tests.support.commands import eventually
from tests.support.mosquitto import Mosquitto
from tests.support.ports import free_port
from tests.support.stand_ins.network import PASSWORD, SSID


@pytest.fixture(autouse=True)
def lab(monkeypatch, tmp_path):
    monkeypatch.setenv("GRIDFLOCK_CONFIG_DIR", str(tmp_path / "config"))
    monkeypatch.setenv("GRIDFLOCK_WIFI_PASSWORD", PASSWORD)


def on_wifi(**options):
    broker = f"mqtt://127.0.0.1:{free_port()}"
    return BoardOptions(**{"board": "pico-w", "ssid": SSID, "broker": broker} | options)


def test_a_board_is_flashed_and_heard_and_then_only_changes_are_copied(tmp_path):
    options = on_wifi(bus=5)
    with Board(tmp_path) as board:
        first = flash(board.port, options)
        (board.folder / "gridflock.run").write_text("[]")
        second = flash(board.port, on_wifi(broker=options.broker, ssid=None, bus=6), wait=False)

    assert not (board.folder / "gridflock.run").exists()
    assert first.announced and first.name == "pico-w-0a1b2c" and first.free_heap_bytes > 0
    assert "main.py" in first.copied
    assert second.copied == ("gridflock.bus",)
    assert not list(board.folder.glob("flock_*/**/*.py"))


def test_an_unknown_chip_gets_portable_bytecode_and_a_warning_and_works(tmp_path):
    with Board(tmp_path) as board:
        result = flash(board.port, BoardOptions(link="serial"))
    assert (result.board, result.announced, result.last_error) == ("other", True, "")
    assert "does not know this board" in result.warnings[0]
    assert not any("qr_native" in path for path in result.copied)
    assert not (board.folder / "watchdog_ms").exists() and not list(board.folder.glob("pin.*"))


def test_a_wrong_wifi_password_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDFLOCK_WIFI_PASSWORD", "not the password")
    advice = "refused the password.*flash again with --ssid"
    with Board(tmp_path) as board, pytest.raises(SetupError, match=advice) as failure:
        flash(board.port, on_wifi())
    assert "not the password" not in str(failure.value)


def test_a_board_that_wakes_in_2021_reaches_a_broker_over_tls(tmp_path):
    authority, server, ca_file = trustme.CA(), tmp_path / "server.pem", tmp_path / "ca.pem"
    authority.issue_cert("localhost").private_key_and_cert_chain_pem.write_to_path(server)
    authority.cert_pem.write_to_path(ca_file)
    with Mosquitto(tls=server) as broker:
        url = f"mqtts://localhost:{broker.port}"
        bundle(tmp_path / "flash", on_wifi(board="esp32", broker=url, ca_file=ca_file))
        (tmp_path / "flash" / "boot.py").write_text("import dated_tls")
        (tmp_path / "flash" / "esp32_radio").touch()
        with Board(tmp_path, heap="512k") as board:
            eventually(lambda: b"no host answers" in board.printed or b"broker l" in board.printed)
    assert b"no host answers" in board.printed


def test_a_stray_byte_does_not_keep_the_board_from_its_soft_reset(tmp_path, monkeypatch):
    write = serial.Serial.write
    monkeypatch.setattr(
        serial.Serial, "write", lambda port, data: write(port, data + b"\r" * (data == b"\r\x01"))
    )
    with Board(tmp_path) as board, open_repl(board.port, None, 90) as repl:
        assert repl.run("print(6 * 7)").strip() == "42"


@pytest.fixture
def silent_port():
    master, slave = os.openpty()
    yield os.ttyname(slave)
    os.close(master)
    os.close(slave)


def test_a_busy_port_is_named(silent_port):
    with serial.Serial(silent_port, exclusive=True), pytest.raises(SetupError, match="busy: close"):
        flash(silent_port)


def test_a_missing_permission_is_named(silent_port, monkeypatch):
    def deny(path, *_):  # as root, no file's mode would
        raise PermissionError(errno.EACCES, "Permission denied", path)

    monkeypatch.setattr(serial.serialposix, "os", SimpleNamespace(**vars(os) | {"open": deny}))
    with pytest.raises(SetupError, match=r"no permission.*sudo usermod -aG"):
        flash(silent_port)


def test_a_board_without_micropython_is_told_how_to_get_it(silent_port):
    with pytest.raises(SetupError, match=r"(?s)does not answer.*esptool write_flash"):
        flash(silent_port, BoardOptions(board="esp32"), timeout_s=1)


def test_a_port_that_is_absent_or_is_a_file_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(ports, "comports", list)
    with pytest.raises(SetupError, match="there is no port"):
        flash(str(tmp_path / "ttyACM0"))
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(SetupError, match="as a serial port"):
        flash(str(tmp_path / "notes"))
    assert (tmp_path / "notes").read_text() == "mine"


def test_the_board_is_found_by_its_usb_vendor(monkeypatch):
    found = [SimpleNamespace(device="modem", vid=0x1199), SimpleNamespace(device="uart", vid=None)]
    monkeypatch.setattr(ports, "comports", lambda: found)
    with pytest.raises(SetupError, match=r"(?s)found no board.*BOOTSEL"):
        ports.only_port(None)
    found.append(SimpleNamespace(device="pico", vid=0x2E8A))
    assert ports.only_port(None) == "pico"
    found.append(SimpleNamespace(device="esp", vid=0x10C4))
    with pytest.raises(SetupError, match="esp, pico"):
        ports.only_port(None)


def test_settings_that_cannot_work_are_refused(monkeypatch):
    with pytest.raises(InputError, match=r"cannot reach a broker at 127\.0\.0\.1"):
        check_reachable(make_settings(on_wifi(), CHIPS["pico-w"], {}))
    with pytest.raises(InputError, match="no Wi-Fi"):
        make_settings(on_wifi(), CHIPS["pico"], {})
    monkeypatch.delenv("GRIDFLOCK_WIFI_PASSWORD")
    with pytest.raises(InputError, match="GRIDFLOCK_WIFI_PASSWORD"):
        make_settings(on_wifi(), CHIPS["pico-w"], {})


def test_every_firmware_file_compiles(request):
    main = {"main.py": request.config.rootpath / "firmware" / "main.py"}
    for name, source in (firmware_sources() | main).items():
        assert compile_file(source, name).startswith(b"M\6"), name


def test_a_plain_bundle_needs_no_board_and_holds_no_secret(tmp_path):
    folder = tmp_path / "bundle"
    (tmp_path / "mine.py").write_text("def estimate(job):\n    yield None\n")
    command = [sys.executable, "-m", "gridflock", "flash", "--bundle", folder, "--json"]
    command += ["--estimator", tmp_path / "mine.py"]
    result = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    files = {path.relative_to(folder).as_posix() for path in folder.rglob("*.*")}
    listed = {path for path, _ in json.loads((folder / "package.json").read_text())["urls"]}
    assert files - {"package.json"} == listed == set(result["copied"])
    assert {path for path in listed if not path.endswith(".mpy")} == {"main.py"}
    assert any("estimation/" in path and "mine" in path for path in listed)
    assert not (tmp_path / "config").exists()


def test_a_bundle_replaces_an_earlier_one_and_nothing_else(tmp_path):
    folder = tmp_path / "bundle"
    bundle(folder, on_wifi())
    settings = folder / "gridflock.json"
    assert json.loads(settings.read_text())["key"] == load_testbed().key.hex()
    assert stat.S_IMODE(settings.stat().st_mode) == 0o600
    (folder / "notes.txt").write_text("mine")
    bundle(folder)
    assert (folder / "notes.txt").exists() and not settings.exists()
    (tmp_path / "main.py").write_text("mine")
    with pytest.raises(InputError, match="in the way"):
        bundle(tmp_path)
    assert (tmp_path / "main.py").read_text() == "mine"


def test_a_board_without_settings_says_so_and_waits(tmp_path):
    bundle(tmp_path / "flash")
    with Board(tmp_path) as board:
        eventually(lambda: b"gridflock.json is missing: run `gridflock flash`" in board.printed)
    assert not (board.folder / "watchdog_ms").exists()
