"""The port between the nodes and whatever they control: observations out, commands in."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from flock_sim.grid import Flags, Floats, Grid, Ints
from flock_sim.meters import Sample
from flock_sim.powerflow import Flow
from flock_sim.readings import Reading
from flock_sim.resources import Supply
from gridflock.model.scenario import Event


class Synchroscope(NamedTuple):
    """Across a breaker that waits to close: the island's values less the utility's."""

    bus: int  # its row, on the island's side
    slip_hz: float
    vm: float
    angle_deg: float


@dataclass(frozen=True, eq=False)
class DroopReadings:
    """What a grid with droop shows besides."""

    set_points: Floats  # each generator's P, Q and V, as it holds them now
    frequency_hz: Floats  # at each bus, and NaN where no meter reads it
    sigma_hz: Floats
    synchroscopes: Sequence[Synchroscope] = ()
    # By row, the share of a bus's load that its under-frequency relay has left on, where not all.
    served: Mapping[int, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Observation:
    """One instant, by the grid's rows. It holds nothing that an instrument could not give."""

    t_s: float
    live: Flags  # each bus
    closed: Flags  # each branch
    modes: Ints  # each generator's controller, in the protocol's codes
    p_mw: Floats  # its own reading of its output
    q_mvar: Floats
    vm: Floats  # and the voltage that it is set to
    sample: Sample  # each meter
    supplies: Mapping[int, Supply] = field(default_factory=dict)  # the generators that have one
    droop: DroopReadings | None = None
    frequency_hz: Floats | None = None  # of each bus's island where there is no droop, for show


@dataclass(frozen=True)
class Command:
    """Set-points for the generator in one row of the grid, in answer to one scan."""

    generator: int
    p_mw: float
    q_mvar: float
    vm: float
    scan: int


class GridState(NamedTuple):
    """The case with one instant's demand, switches and set-points, and its voltages and flows.

    `flow` is that of the load served. A curtailed generator gives less in it than its set-point.
    """

    grid: Grid
    flow: Flow
    served: Floats  # each bus's share of its demand; 0 at a dark bus


class PlantPort(ABC):
    """`meters` lists what each observation's sample reads."""

    meters: Sequence[Reading]
    armed = True  # whether `apply` changes anything
    real_time = False  # whether it goes by the wall's clock

    @abstractmethod
    def read(self, t_s: float) -> Observation: ...

    @abstractmethod
    def apply(self, commands: Iterable[Command]) -> None: ...

    def truth(self) -> GridState | None:
        """The state at the last `read`. Only a simulator knows it, and no node is told."""
        return None

    def pins(self, control: str | None) -> Floats | None:
        """Each generator's P, Q and V where it cannot be moved, and NaN where it can.

        `control` is what the nodes are about to move: "p", "pq", or None for nothing.
        """
        return None

    def alarms(self) -> list[str]:
        return []

    def lapse(self) -> str:
        """Why no dispatch can reach it, if none can."""
        return ""

    def refusal(self, event: Event) -> str | None:
        """Why `act` cannot carry out an event on the grid or its meters, if it cannot."""
        return "only a simulated plant can do that"

    def act(self, event: Event) -> None:
        raise NotImplementedError(event.do)

    def turn_knobs(self, factors: Floats) -> None:  # noqa: B027
        """Boards' potentiometers ask to scale each bus's load. A real load takes no notice."""
