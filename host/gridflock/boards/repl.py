"""Running code on a board, through mpremote's transport.

mpremote is used as a library, so that no setting ever stands on a command line.
"""

import io
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress

from mpremote.transport import TransportError
from mpremote.transport_serial import SerialTransport

from gridflock.boards.ports import BAUD, close_port, open_port
from gridflock.model.chips import how_to_install
from gridflock.model.errors import SetupError

_KNOCKS = 4  # few, so that one does not cut short the firmware's answer to the last
_RAW_BANNER = b"raw REPL; CTRL-B to exit\r\n"


class Repl:
    """`timeout_s` is how long the board may take over one command."""

    def __init__(self, transport: SerialTransport, timeout_s: float) -> None:
        self._transport = transport
        self._timeout_s = timeout_s

    def run(self, code: str) -> str:
        """Return what the code prints."""
        with _talking(self._transport.device_name):
            output, failure = self._transport.exec_raw(code, timeout=self._timeout_s)
        if failure:
            cause = failure.decode(errors="replace").strip().splitlines()[-1]
            if "ENOSPC" in cause or cause == "OSError: 28":
                raise SetupError("the board's flash is full: delete other files from it")
            raise SetupError(f"the board failed with {cause!r}: reset it and flash it again")
        return str(output.decode(errors="replace"))

    def reset(self) -> None:
        with _talking(self._transport.device_name):
            self._transport.exec_raw_no_follow(
                "import machine,time\ntime.sleep(.1)\nmachine.reset()"
            )


@contextmanager
def open_repl(port: str, board: str | None, timeout_s: float) -> Iterator[Repl]:
    """Interrupt whatever the board is running. `board` only picks the advice."""
    try:
        transport = SerialTransport(port, BAUD)
    except (TransportError, ValueError):
        close_port(open_port(port, 0))  # mpremote hides the cause, which this names
        raise SetupError(f"cannot open {port}: try again") from None
    try:
        with _talking(port):
            transport.serial.write_timeout = timeout_s
            if not _interrupt(transport, timeout_s / 10):
                raise SetupError(
                    f"MicroPython does not answer on {port}. If the board has it, press its reset "
                    f"button or plug it in again. {how_to_install(board)}"
                )
            transport.serial.timeout = timeout_s
            transport.enter_raw_repl(soft_reset=False)
            _soft_reset(transport)
        yield Repl(transport, timeout_s)
    finally:
        with suppress(OSError):  # a board that was reset has taken its port away
            transport.close()
        transport.serial.close()


def _interrupt(transport: SerialTransport, patience_s: float) -> bool:
    """Ctrl-C stops a program, and Ctrl-B leaves the raw REPL of a copy that was cut off."""
    port = transport.serial
    port.timeout = patience_s / _KNOCKS
    port.reset_input_buffer()
    for _ in range(_KNOCKS):
        port.write(b"\r\x03\r\x02")
        if port.read_until(b">>> ").endswith(b">>> "):
            return True
    return False


def _soft_reset(transport: SerialTransport) -> None:
    """Ctrl-D resets only on an empty line. After a stray byte it runs the line, and must recur."""
    port = transport.serial
    for _ in range(_KNOCKS):
        port.write(b"\x04")
        if not port.read_until(b"OK").endswith(b"OK"):
            break
        if port.read(1) != b"\r":
            port.read_until(b"\x04>")
        elif port.read_until(_RAW_BANNER).endswith(_RAW_BANNER):
            return
        else:
            break
    raise TransportError("no soft reset")


@contextmanager
def _talking(port: str) -> Iterator[None]:
    try:
        with redirect_stdout(io.StringIO()):  # mpremote prints what it did not expect
            yield
    except (TransportError, OSError):
        raise SetupError(
            f"the board on {port} stopped answering: check the cable, close any other program "
            "that uses the port, and flash it again. No half-copied firmware will run"
        ) from None
