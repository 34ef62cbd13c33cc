"""A Modbus client that never blocks, and the devices behind it. The host's relay shares the latter.

Whatever has to wait is a generator, which yields until the answer has come.
"""

_EXCEPTIONS = (
    "illegal function", "illegal data address", "illegal data value", "device failure",
    "acknowledge", "device busy",
)  # fmt: skip
_GATEWAY = 10, 11  # it has no path to the unit, or no answer from it

NOT_IMPLEMENTED = "reads as not implemented"
LOST = "has lost its set-point, as after a restart"
NO_CONNECTION = "takes no connection"
NO_PORT = "is on a serial port that is missing, in use or not permitted"
SILENT = "does not answer"
TOO_LATE = "was not written: its line is too busy"


class DeviceError(Exception):
    """A device gave no usable answer. The message goes on from its name, or from a point's."""


class RefusedError(DeviceError):
    """The device is there, and answers with an exception."""

    blames_span = False  # a shorter read may then succeed


def refusal(code: int) -> DeviceError:
    if code in _GATEWAY:
        return DeviceError("does not answer its gateway")
    meaning = _EXCEPTIONS[code - 1] if 0 < code <= len(_EXCEPTIONS) else "unknown"
    error = RefusedError("answers with exception %d (%s)" % (code, meaning))
    error.blames_span = code in (2, 3)
    return error
