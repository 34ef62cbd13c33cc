"""The firmware of a grid node. It runs unchanged on MicroPython and CPython."""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

VERSION = "0.2.0"


def borrow(name: str) -> "Any":
    """Import a module below this package, whose heap comes back once nothing else holds it."""
    name = "flock_node." + name
    module = __import__(name, None, None, ("*",))
    del sys.modules[name]
    package, child = name.rsplit(".", 1)
    delattr(sys.modules[package], child)
    return module
