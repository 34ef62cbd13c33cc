"""A scenario: the grid, its meters, the methods, the network's faults and timed events."""

import math
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from flock_protocol.commands import EXPIRY_SCANS
from gridflock.model.errors import InputError
from gridflock.model.parameters import Parameter, checked_params

Share = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0)]

Action = Literal[
    "kill-node", "start-node", "trip-generator", "connect-generator",
    "open-line", "close-line", "cut-link", "restore-link", "scale-load",
    "bad-meter", "drop-meter", "restore-meter", "restart-broker", "set-loss", "set-method",
    "reset", "offset-meter", "freeze-meter", "replay-meter", "inject-false-data",
]  # fmt: skip

# The keys that each action needs, and those that it may also have.
_KEYS: dict[Action, tuple[set[str], set[str]]] = {
    "kill-node": ({"bus"}, set()),
    "start-node": ({"bus"}, set()),
    "trip-generator": ({"bus"}, set()),
    "connect-generator": ({"bus"}, set()),
    "open-line": ({"bus", "to"}, {"circuit"}),
    "close-line": ({"bus", "to"}, {"circuit"}),
    "cut-link": ({"bus", "to"}, set()),
    "restore-link": ({"bus", "to"}, set()),
    "scale-load": ({"factor"}, {"bus"}),
    "bad-meter": ({"kind", "bus", "factor"}, {"to", "circuit"}),
    "drop-meter": ({"bus"}, {"kind", "to", "circuit"}),
    "restore-meter": ({"bus"}, {"kind", "to", "circuit"}),
    "offset-meter": ({"kind", "bus", "offset"}, {"to", "circuit"}),
    "freeze-meter": ({"bus"}, {"kind", "to", "circuit"}),
    "replay-meter": ({"bus", "length_s"}, {"kind", "to", "circuit"}),
    "inject-false-data": ({"bus"}, {"vm", "va_deg"}),
    "restart-broker": (set(), set()),
    "set-loss": ({"loss"}, set()),
    "set-method": (set(), {"estimator", "optimizer", "control"}),
    "reset": (set(), set()),
}


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Event(_Section):
    """One action, from a scenario file or a click on the dashboard."""

    at_s: NotNegative = 0
    do: Action
    bus: int | None = None
    to: int | None = None
    circuit: Annotated[int, Field(ge=1)] | None = None
    kind: Literal["v", "p", "q", "i", "angle"] | None = None
    factor: float | None = None
    offset: float | None = None
    length_s: Positive | None = None
    vm: Annotated[float, Field(gt=-0.5, lt=0.5)] | None = None
    va_deg: Annotated[float, Field(ge=-180, le=180)] | None = None
    loss: Share | None = None
    estimator: str | None = None
    optimizer: str | None = None
    control: Literal["p", "pq"] | None = None

    @model_validator(mode="after")
    def _has_its_keys(self) -> Self:
        needed, optional = _KEYS[self.do]
        given = set(self.model_dump(exclude_none=True)) - {"at_s", "do"}
        problems = [f"{self.do} needs `{key}`" for key in sorted(needed - given)]
        problems += [f"{self.do} takes no `{key}`" for key in sorted(given - needed - optional)]
        if problems:
            raise ValueError("; ".join(problems))
        return self

    @property
    def acts_on_plant(self) -> bool:
        """The others act on the nodes and their network."""
        return self.do.endswith(("-generator", "-line", "-load", "-meter", "-data"))

    def describe(self) -> str:
        keys = self.model_dump(exclude_none=True, exclude={"at_s", "do"})
        return " ".join([self.do, *(f"{key}={value}" for key, value in keys.items())])


class Meters(_Section):
    noise: Share = 0.002  # standard deviation, as a share of the reading
    file: str | None = None  # a measurement file that lists the meters; without it, all of them
    forecast: str | None = None  # a file from `gridflock forecast`, for the pseudo-measurements
    pseudo_sigma: Positive = 0.3  # a pseudo-measurement's deviation, as a share, with no forecast


def _checked(params: dict[str, Parameter]) -> dict[str, Parameter]:
    try:
        return checked_params(params)
    except InputError as error:
        raise ValueError(str(error)) from None


Params = Annotated[dict[str, Parameter], AfterValidator(_checked)]


class Control(_Section):
    estimator: str = "sweep"
    optimizer: str = "sweep"
    secondary: str = "consensus"  # or "none"; it acts only where there is droop
    control: Literal["p", "pq"] = "p"
    objective: Literal["losses", "cost"] | None = None  # the losses, unless the optimizer says
    line_limit: Literal["current", "power"] = "current"
    ramp: Annotated[float, Field(gt=0, le=1)] = 0.25  # of a generator's range, each scan
    expiry_scans: Annotated[int, Field(ge=1, le=10_000)] = EXPIRY_SCANS  # a command's life
    alpha: Annotated[float, Field(gt=0, lt=1)] = 1e-4  # the bad-data test's false-alarm level
    params: Params = {}  # for the methods


class DroopOptions(_Section):
    """For each generator that forms the grid, unless its bench gives it a droop of its own."""

    frequency_hz: Annotated[float, Field(ge=1, le=10_000)] = 50
    p_percent: Annotated[float, Field(ge=0.01, le=20)] = 2  # the frequency's fall over Pmax
    q_percent: Annotated[float, Field(ge=0, le=20)] = 0  # the voltage's over Qmax
    utility: int | None = None  # the bus whose generator is a stiff grid


class LinkDelay(_Section):
    """Both ways between the nodes of two buses, in place of the network's own."""

    bus: int
    to: int
    delay_ms: NotNegative


class Network(_Section):
    loss: Annotated[float, Field(ge=0, lt=1)] = 0
    duplicate: Share = 0
    delay_ms: NotNegative = 0
    jitter_ms: NotNegative = 0
    link: tuple[LinkDelay, ...] = ()


class Load(_Section):
    profile: str | None = None  # "ercot_day" or a file
    column: str | None = None
    start: str | None = None  # the profile's time at which the run begins


class BusProfile(_Section):
    """What one bus's load, its generators' Pmax or their cost per MWh follows."""

    of: Literal["load", "generation", "price"]
    bus: int
    file: str
    column: str | None = None
    start: str | None = None  # by default, that of [load]


class BatteryOptions(_Section):
    bus: int
    power_mw: Annotated[float, Field(gt=0, le=1e9)]
    energy_mwh: Annotated[float, Field(gt=0, le=1e9)]
    charge: Share = 0.5  # at the start
    efficiency: Annotated[float, Field(ge=0.01, le=1)] = 0.95  # each way
    forecast: Literal["tariff", "seen"] = "tariff"  # where there is a tariff to give it


class PlantOptions(_Section):
    """A plant other than the simulator."""

    points: str | None = None  # a point list
    log: str | None = None  # or a measurement file with a column of times
    io: Literal["host", "nodes"] = "host"  # who talks to the devices
    model_error: Share = 0.02  # the least deviation of a power, as a share of the flow there
    settle_s: Annotated[float, Field(ge=0, le=3600)] = 0  # until readings show a new set-point
    timeout_s: Annotated[float, Field(gt=0, le=60)] = 0.5  # of one Modbus request
    revert_s: Annotated[float, Field(gt=0, le=86_400)] = 30  # for a device's own timer

    def revert_after_s(self, scan_s: float) -> int:
        """A device's timer must outlast the longest time between two writes of a healthy run."""
        return math.ceil(max(self.revert_s, self.settle_s + 3 * scan_s))

    @model_validator(mode="after")
    def _is_supported(self) -> Self:
        if self.points is not None and self.log is not None:
            raise ValueError("give `points` or `log`, but not both")
        if self.io == "nodes" and self.log is not None:
            raise ValueError('the host plays a `log`, so it needs io = "host"')
        return self


class Scenario(_Section):
    """In a scenario that was read from a file, the paths are already resolved."""

    version: Literal[1] = 1
    case: str
    areas: str = "bus"
    duration_s: Positive | None = None
    scan_s: Annotated[float, Field(ge=0.01, le=3600)] = 1
    seed: Annotated[int, Field(ge=0)] = 1
    meters: Meters = Meters()
    control: Control = Control()
    droop: DroopOptions | None = None
    network: Network = Network()
    load: Load = Load()
    profile: tuple[BusProfile, ...] = ()
    battery: tuple[BatteryOptions, ...] = ()
    plant: PlantOptions = PlantOptions()
    boards: dict[str, int] = {}  # a board's name, and the bus that it takes
    event: tuple[Event, ...] = ()
