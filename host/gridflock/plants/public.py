"""A plant as a lab writes one: by bus numbers, in MW, MVAr and per unit. These names are public."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from flock_sim.readings import Reading
from gridflock.model.points import FrequencyReading


@dataclass(frozen=True)
class Breaker:
    """The state of the line between two buses. It is open if either end is."""

    bus: int
    to: int
    _: KW_ONLY
    closed: bool
    circuit: int = 1


@dataclass(frozen=True)
class GeneratorStatus:
    """What a generator says of itself. None is not known. `circuit` counts those at the bus.

    `vm` is the voltage that it is set to hold. `takes` lists the set-points that it would accept
    now, and the nodes dispatch around the others.
    """

    bus: int
    _: KW_ONLY
    p_mw: float | None = None
    q_mvar: float | None = None
    vm: float | None = None
    running: bool | None = None
    takes: Collection[Literal["p", "q", "v"]] = ("p", "q", "v")
    circuit: int = 1


@dataclass(frozen=True)
class SynchroscopeReading:
    """To be given in each scan while a breaker waits to join the island of `bus` to the utility.

    Each value is the island's less the utility's.
    """

    bus: int
    _: KW_ONLY
    slip_hz: float
    vm: float
    angle_deg: float


Indication = Reading | FrequencyReading | SynchroscopeReading | Breaker | GeneratorStatus


@dataclass(frozen=True)
class SetPoint:
    """What one generator is to do. None is to be left as it is."""

    bus: int
    _: KW_ONLY
    p_mw: float | None = None
    q_mvar: float | None = None
    vm: float | None = None
    circuit: int = 1


class Plant(ABC):
    """What `run(scenario, plant=...)` controls in place of the simulator.

    Its methods are called on the loop's thread, so they must take well under a scan. An exception
    ends the run. With `real_time`, the scans keep to the wall's clock on the virtual runtime too.
    """

    real_time: bool = False

    @abstractmethod
    def read(self, t_s: float) -> Iterable[Indication]:
        """What the instruments show, `t_s` seconds into the run.

        The first call names every meter. One that has no value gives NaN. A breaker or a generator
        that is not mentioned is as it last was, and at first as the case has it.
        """

    @abstractmethod
    def apply(self, set_points: Sequence[SetPoint]) -> None:
        """Take one node's set-points, which have passed the gate."""

    def alarms(self) -> Iterable[str]:
        """What is wrong as of the last `read`, for the log and every view."""
        return ()
