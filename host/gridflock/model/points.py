"""Where a plant's values are to be found on its devices, and logs of what they were."""

from dataclasses import KW_ONLY, dataclass
from pathlib import PurePath
from typing import Literal, NamedTuple

from flock_node.modbus import registers
from flock_protocol import standalone
from flock_sim.readings import Reading

READINGS = standalone.READINGS
SETTINGS = "set-p", "set-q", "set-v"
OF_GENERATOR = "running", "output-p", "output-q", *SETTINGS
STATES = "breaker", "running", "syncing"
OF_SYNCHROSCOPE = "syncing", "sync-f", "sync-v", "sync-angle"
# Each type's code for `struct`, and its count of registers.
TYPES = {
    "float32": ("f", 2), "int16": ("h", 1), "uint16": ("H", 1),
    "int32": ("i", 2), "uint32": ("I", 2),
}  # fmt: skip
BIT_TABLES = registers.BIT_TABLES
UDP_FORMATS = {"gtnet": 300, "opal.asyncip": 64, "villas.binary": 16_000}  # and their most values


@dataclass(frozen=True)
class Endpoint:
    """One connection, or one serial line, which several devices may share."""

    scheme: Literal["modbus-tcp", "modbus-rtu", "udp"]
    host: str  # or the serial port
    port: int = 0
    baud: int = 0
    parity: str = "N"
    stop_bits: int = 1
    format: str = ""
    listen: tuple[str, int] = ("", 0)


class DeviceAddress(NamedTuple):
    endpoint: Endpoint
    unit: int = 0

    def describe(self) -> str:
        """Without a serial port's folders, since alarms are recorded and passed on."""
        at = self.endpoint
        place = PurePath(at.host).name if at.scheme == "modbus-rtu" else f"{at.host}:{at.port}"
        return place if at.scheme == "udp" else f"{place}/{self.unit}"


@dataclass(frozen=True)
class Register:
    """Its value is the number there, times `gain`, times ten to the power at `exponent_at`."""

    table: str  # "input", "holding", "discrete", "coil", or for UDP "index"
    address: int
    type: str = "float32"
    swapped: bool = False
    gain: float = 1.0
    exponent_at: int | None = None

    @property
    def width(self) -> int:
        return TYPES[self.type][1] if self.table in ("input", "holding") else 1

    def describe(self) -> str:
        return f"{self.table}:{self.address}"


@dataclass(frozen=True, eq=False)
class DevicePoint:
    """Its register's value times `scale` is in `unit`, and that times `per_unit` is in ours.

    Ours are a Reading's, and `sigma` is in them, or 0 if it is not stated. A SunSpec device's
    points have no `register`: it is found by asking the device.
    """

    kind: str
    bus: int
    to: int | None
    circuit: int
    device: DeviceAddress
    register: Register | None
    unit: str = ""
    scale: float = 1.0
    per_unit: float = 1.0
    sigma: float = 0.0

    @property
    def factor(self) -> float:
        return self.scale * self.per_unit

    def describe(self) -> str:
        place = f"at bus {self.bus}" if self.to is None else f"from bus {self.bus} to {self.to}"
        return f"{self.kind} {place}" + f" (circuit {self.circuit})" * (self.circuit > 1)


@dataclass(frozen=True)
class FrequencyReading:
    """The frequency at a bus, in Hz, or NaN. A `sigma` of 0 leaves that to `[meters] noise`."""

    bus: int
    _: KW_ONLY
    value: float
    sigma: float = 0.0

    def describe(self) -> str:
        return f"the frequency at bus {self.bus}"


class TimedReading(NamedTuple):
    t_s: float  # since the log's first
    reading: Reading | FrequencyReading
