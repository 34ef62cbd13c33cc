"""From reset to a running node, and from a crash back to reset.

Little is imported before the `try`, so that even a firmware that cannot load leaves a log.
"""

import gc
import io
import sys
import time

import machine

from flock_node import borrow
from flock_node.boards import storage, watchdog
from flock_node.boards.console import say
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_LOG_SIZE = const(400)
_PAUSE_S = const(3)  # before a reset, so that a board that keeps crashing can still be interrupted


def boot() -> None:
    try:
        settings = storage.parse_settings(storage.read(storage.SETTINGS_FILE))
    except ValueError as error:
        say("%s %s: run `gridflock flash`" % (storage.SETTINGS_FILE, error))
        return
    guarded = settings["chip"]["watchdog"]
    try:
        try:
            _hurry(settings)
            if guarded and watchdog.fired() and not storage.read(storage.CRASH_FILE):
                _log_crash("the firmware hung, and the watchdog reset the board")
            borrow("boards.native").prefer_native()
            device = borrow("boards.assembly").assemble(settings)
            settings.clear()  # `del` would not free it, since the collector sees stale references
            device.run(guarded)
        except Exception as error:
            gc.collect()
            _log_crash(_describe(error))
            time.sleep(_PAUSE_S)
            machine.reset()
    finally:
        if guarded:
            watchdog.stop()  # after Ctrl-C, which is how every tool gets in


def _hurry(settings: "dict[str, Any]") -> None:
    """What cannot wait for the firmware to load. The device repeats it, and reports failures."""
    try:
        if set_point := settings["wiring"].get("set_point"):
            from flock_node.boards.output import Output

            Output(set_point)
        if settings["wifi"] and sys.platform == "esp32":
            import network

            network.WLAN(network.STA_IF).active(True)  # before the heap grows into what it needs
    except (ValueError, TypeError, OSError, RuntimeError):
        pass


def _describe(error: Exception) -> str:
    """The exception first and then its callers, so that a cut loses the least."""
    text = io.StringIO()
    sys.print_exception(error, text)
    lines = [line.strip() for line in text.getvalue().strip().split("\n")[1:]]
    return "; ".join(reversed(lines))[:_LOG_SIZE]


def _log_crash(text: str) -> None:
    say("crashed: " + text)
    try:
        storage.write(storage.CRASH_FILE, text)
    except OSError:
        say("the flash has no room for the crash log")
