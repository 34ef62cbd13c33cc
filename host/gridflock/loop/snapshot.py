"""What a run shows to those who watch it: the terminal, a recorder, a dashboard."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

from flock_sim.grid import Floats, Grid
from flock_sim.powerflow import Flow
from flock_sim.readings import Reading
from gridflock.scenario import Event, Network, Scenario
from gridflock.testbed.reports import Traffic
from gridflock.testbed.settings import Settings


@dataclass(frozen=True)
class Note:
    """A line of the log. An `event` is one that was applied to the run."""

    t_s: float
    level: Literal["event", "info", "alarm"]
    text: str
    event: Event | None = None


@dataclass(frozen=True)
class NodeState:
    """`board` is a board's kind or a runtime's name. `wards` are the nodes it stands in for."""

    node: int
    up: bool
    name: str = ""
    board: str = ""
    emulated: bool = True
    parent: int | None = None
    wards: Sequence[int] = ()
    behind: int | None = None  # scans since the one that it last reported
    free_heap: int | None = None
    rssi_dbm: int | None = None
    error: str = ""
    dropped: int = 0  # frames that it refused


@dataclass(frozen=True, eq=False)
class Estimate:
    """Each bus's latest estimate, in the grid's order. NaN where there is none."""

    vm: Floats
    va_deg: Floats
    vm_std: Floats
    va_std_deg: Floats


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One scan. It is never changed afterwards, so it may be handed to another thread.

    `grid` has the loads, switches and set-points at the moment of the readings, and `flow` is the
    truth then. `set_points` are the commands that came back, by generator row: (MW, MVAr, p.u.).
    `solve_s` is the time until the last node reported, or None if some had not by the next scan.
    """

    scan: int
    t_s: float
    grid: Grid
    flow: Flow
    estimate: Estimate
    max_vm_error: float | None
    set_points: Mapping[int, tuple[float, float, float]]
    nodes: Sequence[NodeState]
    traffic: Traffic
    estimate_iterations: int
    dispatch_iterations: int
    solve_s: float | None
    excluded: Sequence[Reading]
    rests_on_pseudo: Sequence[Reading]
    settings: Settings
    network: Network
    cut_links: Sequence[tuple[int, int]]
    alarms: Sequence[str]  # those that stand
    notes: Sequence[Note]  # since the last snapshot


@dataclass(frozen=True, eq=False)
class Opening:
    """What holds for a whole run. `owner` maps each bus to its node.

    `submit` queues an event for the next scan, from any thread, or raises InputError. `warn` puts
    an alarm in the log, from any thread. `publish(subtopic, text)` sends telemetry.
    """

    scenario: Scenario
    grid: Grid
    owner: Mapping[int, int]
    runtime: str
    testbed: str
    scans: int | None  # None: until interrupted
    submit: Callable[[Event], None]
    warn: Callable[[str], None]
    publish: Callable[[str, str], None]


class Observer(Protocol):
    """Called on the loop's own thread, so it must be quick."""

    def start(self, opening: Opening) -> None:
        """Before the nodes start."""

    def scan(self, snapshot: Snapshot) -> None: ...

    def close(self) -> None:
        """However the run ends, if `start` returned."""
