"""The wire protocol: topics, signed frames, sessions and the layouts of payloads."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import TypeVar

    Value = TypeVar("Value")


def const(value: "Value") -> "Value":
    """MicroPython's compiler writes `_NAME = const(literal)` where it is used, and keeps no name.

    It goes by the spelling, so this one function serves both interpreters.
    """
    return value
