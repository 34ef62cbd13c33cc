"""What a run gives to those who watch it: the terminal, a recorder, a dashboard."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

from flock_sim.grid import Grid
from gridflock.loop.snapshot import Snapshot
from gridflock.model.scenario import Event, Scenario


@dataclass(frozen=True, eq=False)
class RunInfo:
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

    def start(self, info: RunInfo) -> None:
        """Before the nodes start."""

    def scan(self, snapshot: Snapshot) -> None: ...

    def close(self) -> None:
        """However the run ends, if `start` returned."""
