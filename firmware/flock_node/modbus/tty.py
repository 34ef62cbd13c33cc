"""An emulated node's serial port, on Linux or macOS and under either interpreter."""

import socket
import sys

from flock_node.modbus import DeviceError
from flock_protocol import const
from flock_protocol.frames import fingerprint

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

# MicroPython's termios names few constants. These are the flags for eight bits that ignore the
# modem's lines, for parity, odd parity and two stop bits; then the places of VTIME and VMIN.
_LINUX = 0o4260, 0o400, 0o1000, 0o100, 5, 6
_MACOS = 0x8B00, 0x1000, 0x2000, 0x400, 17, 16
_LINUX_SPEEDS = {300: 7, 600: 8, 1200: 9, 2400: 11, 4800: 12, 9600: 13, 19200: 14, 38400: 15}
_FIRST_LOCK = const(20000)
_LOCKS = const(10000)


class Tty:
    """A line has one master, so the nodes that share a port take turns.

    MicroPython cannot lock a file. The turn is therefore a UDP port on loopback, which nothing is
    sent to, and which the system frees however its holder dies.
    """

    def __init__(self, path: str, baud: int, parity: str, stop_bits: int, is_shared: bool) -> None:
        try:
            termios: Any = __import__("termios")
        except ImportError:
            raise DeviceError('is on a serial port, which on this system needs io = "host"')
        self._lock: Any = None
        self._lock_port = _FIRST_LOCK + fingerprint(path.encode()) % _LOCKS if is_shared else 0
        self._file: Any = open(path, "r+b", 0)  # noqa: SIM115
        try:
            _set_up(termios, self._file.fileno(), baud, parity, stop_bits)
        except Exception:  # CPython's termios has an error of its own
            self._file.close()
            raise DeviceError("is on a port that takes no such settings, or is no serial port")

    def claim(self) -> bool:
        if self._lock_port:
            self._lock = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
            try:
                self._lock.bind(socket.getaddrinfo("127.0.0.1", self._lock_port)[0][-1])
            except OSError:
                self.release()
                return False
        return True

    def release(self) -> None:
        if self._lock:
            self._lock.close()
        self._lock = None

    def send(self, frame: bytes) -> None:
        self._file.write(frame)

    def receive(self) -> bytes:
        return self._file.read(512) or b""

    def close(self) -> None:
        self.release()
        self._file.close()


def _set_up(termios: "Any", descriptor: int, baud: int, parity: str, stop_bits: int) -> None:
    """Raw, and with reads that return at once."""
    is_mac = sys.platform == "darwin"
    plain, with_parity, odd, two_stops, wait, least = _MACOS if is_mac else _LINUX
    speed = baud if is_mac else _LINUX_SPEEDS.get(baud) or getattr(termios, "B%d" % baud)
    flags = plain | with_parity * (parity != "N") | odd * (parity == "O")
    characters = termios.tcgetattr(descriptor)[6]
    characters[wait] = characters[least] = 0
    modes = [0, 0, flags | two_stops * (stop_bits == 2), 0, speed, speed, characters]
    termios.tcsetattr(descriptor, termios.TCSANOW, modes)
