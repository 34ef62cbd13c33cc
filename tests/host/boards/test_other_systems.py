"""What Windows and macOS do differently, as far as mocks can show, and ports that are no boards."""

import asyncio
import errno
import os
import select
import socket
import sys
from types import SimpleNamespace

import pytest
import serial

from flock_protocol import serial as lines
from gridflock.boards import bridge, ports
from gridflock.build import compiled
from gridflock.model.errors import SetupError
from gridflock.mqtt import amqtt_server, broker_process
from gridflock.mqtt.address import BrokerAddress
from tests.support.commands import eventually


class WindowsCp210x:
    """Its driver sets RTS before DTR on opening, and clears DTR before RTS on closing."""

    def __init__(self, *_, do_not_open=False, **__):
        vars(self).update(dtr=True, rts=True, is_open=False, wires={"dtr": False, "rts": False})
        vars(self).update(resets=0)
        if not do_not_open:
            self.open()

    def __setattr__(self, name, value):
        vars(self)[name] = value
        if self.is_open and name in self.wires:
            self.wires[name] = value
            self.resets += self.wires == {"dtr": False, "rts": True}  # an ESP32 kit's circuit

    def open(self):
        self.is_open = True
        self.rts, self.dtr = self.rts, self.dtr

    def close(self):
        self.dtr, self.rts = False, False
        self.is_open = False


def test_opening_and_closing_a_port_on_windows_does_not_reset_an_esp32(monkeypatch):
    monkeypatch.setattr(serial, "serial_for_url", WindowsCp210x)
    monkeypatch.setattr(ports, "sys", SimpleNamespace(platform="win32"))
    port = ports.open_port("COM3", 1)
    assert port.wires == {"dtr": True, "rts": True}  # a Pico is silent without DTR
    ports.close_port(port)
    assert (port.resets, port.is_open) == (0, False)


def test_the_broker_does_not_bind_beside_another_on_loopback(monkeypatch):
    def as_on_macos(address, **_):
        if address == ("127.0.0.1", 1883):
            raise OSError(errno.EADDRINUSE, "Address already in use")
        return SimpleNamespace(address=address, close=lambda: None)

    monkeypatch.setattr(socket, "create_server", as_on_macos)
    assert broker_process._listen("0.0.0.0", 1884).address == ("0.0.0.0", 1884)
    with pytest.raises(SystemExit, match="it is in use"):
        broker_process._listen("0.0.0.0", 1883)


def test_the_broker_does_not_run_on_the_systems_default_loop(monkeypatch):
    class Proactor(asyncio.SelectorEventLoop):
        pass

    async def serve(*_):
        loops.append(type(asyncio.get_running_loop()))

    loops = []
    monkeypatch.setattr(asyncio.events, "new_event_loop", Proactor)
    monkeypatch.setattr(amqtt_server, "_serve", serve)
    monkeypatch.setattr(amqtt_server, "logging", SimpleNamespace(disable=lambda: None))
    amqtt_server.serve(None, None)
    assert loops == [asyncio.SelectorEventLoop]


def test_auto_lets_an_instruments_port_go_unwritten_and_keeps_a_boards(monkeypatch):
    (instrument, its_end), (board, boards_end) = os.openpty(), os.openpty()
    found = [SimpleNamespace(device=os.ttyname(end), vid=0x0403) for end in (its_end, boards_end)]
    monkeypatch.setattr(ports, "comports", lambda: found)
    monkeypatch.setattr(bridge, "time", clock := SimpleNamespace(monotonic=lambda: 0))
    notices = []

    def heard():
        os.write(board, lines.pack_listen((), b"") + b"gridflock: crashed: as a test\n")
        return notices

    def let_go():
        now_s = clock.monotonic() + 9
        clock.monotonic = lambda: now_s
        return notices[1:]

    with bridge.serial_bridges(["auto"], BrokerAddress("127.0.0.1", 0), "lab", notices.append):
        eventually(heard)
        (notice,) = eventually(let_go)
    assert notice.startswith(f"no board speaks on {found[0].device}") and len(notices) == 2
    assert not select.select([instrument], [], [], 0)[0]
    for end in (instrument, its_end, board, boards_end):
        os.close(end)


def test_a_compiler_of_another_format_is_named(tmp_path, monkeypatch):
    future = tmp_path / "mpy-cross"
    future.write_text(f"#!{sys.executable}\nopen('out.mpy', 'wb').write(b'M\\7\\0\\x1f')")
    future.chmod(0o700)
    monkeypatch.setattr(compiled, "_compiler", lambda: future)
    with pytest.raises(SetupError, match="writes format 7"):
        compiled.compile_file(b"", "empty.py")
