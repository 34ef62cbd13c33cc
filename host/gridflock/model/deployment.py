"""Where and how the nodes run."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from gridflock.model.errors import InputError

_HEAP_UNITS = {"": 1, "k": 1 << 10, "m": 1 << 20}
_LEAST_HEAP, _MOST_HEAP = 16 << 10, 2047 << 20

# The runtimes that each flag works with. The first is implied where no runtime is named.
_OVER_MQTT = "cpython", "micropython"
_NEEDS = {
    "micropython": ("micropython",),
    "heap": ("micropython",),
    "broker": _OVER_MQTT,
    "listen": _OVER_MQTT,
    "remote": _OVER_MQTT,
    "serial": _OVER_MQTT,
    "testbed": _OVER_MQTT,
}


@dataclass(frozen=True, kw_only=True)
class Deployment:
    """The flags that `run`, `estimate` and `optimize` share.

    `runtime` None is the one that the other flags imply, or else the command's own default:
    "cpython" for `run`, and "virtual" for the rest. `remote` lists the nodes, each by its lowest
    bus, that `gridflock nodes` hosts elsewhere; `serial` the USB ports of boards with no Wi-Fi.
    """

    runtime: Literal["virtual", "cpython", "micropython"] | None = None
    float32: bool = False
    broker: str | None = None
    micropython: Path | None = None
    heap: str | None = None
    ca_file: Path | None = None
    listen: str | None = None
    remote: tuple[int, ...] = ()
    serial: tuple[str, ...] = ()
    testbed: str | None = None

    def __post_init__(self) -> None:
        if self.runtime not in (None, "virtual", *_OVER_MQTT):
            raise InputError(f"--runtime is virtual, cpython or micropython, not {self.runtime!r}")
        for flag, runtimes in _NEEDS.items():
            if getattr(self, flag) in (None, ()):
                continue
            if self.runtime is None:
                object.__setattr__(self, "runtime", runtimes[0])
            if self.runtime not in runtimes:
                raise InputError(
                    f"--{flag} needs --runtime {' or '.join(runtimes)}, not {self.runtime}"
                )
        if self.float32 and self.runtime == "micropython":
            raise InputError(
                "--float32 needs --runtime virtual or cpython: MicroPython's precision is fixed "
                "when it is built"
            )
        if self.broker is not None and self.listen is not None:
            raise InputError("--listen is for the embedded broker, which --broker replaces")
        if self.ca_file and self.broker is None:
            raise InputError("--ca-file needs --broker mqtts://HOST")
        if self.heap is not None:
            heap_bytes(self.heap)


def heap_bytes(text: str) -> int:
    match = re.fullmatch(r"([0-9]{1,12}) ?([km]?)(?:i?b)?", str(text).strip().lower())
    if not match:
        raise InputError(f"--heap takes a size such as 128k or 2m, not {text!r}")
    size = int(match[1]) * _HEAP_UNITS[match[2]]
    if not _LEAST_HEAP <= size <= _MOST_HEAP:
        raise InputError(f"--heap {text} is {size} bytes; it must be from 16k to 2047m")
    return size
