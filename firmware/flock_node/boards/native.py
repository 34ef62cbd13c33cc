"""Machine code for the hottest modules, where the bundle has it and the board can run it."""

import sys

# Each comes before those that import it.
HOT_MODULES = ("flock_node.linalg.qr",)
SUFFIX = "_native"


def prefer_native() -> None:
    """Machine code fits one processor and few releases of MicroPython. Bytecode fits them all."""
    for name in HOT_MODULES:
        try:
            sys.modules[name] = __import__(name + SUFFIX, None, None, ("*",))
        except (ImportError, ValueError, MemoryError):  # it has a memory of its own on an ESP32
            return
