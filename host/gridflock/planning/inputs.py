"""The grid and the readings that a plan starts from, and how its results name a reading."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass

from flock_sim.grid import Grid
from flock_sim.readings import Kind, Reading
from gridflock.files.cases import CaseSource, read_case
from gridflock.files.measurements import read_measurements
from gridflock.files.operating_point import as_settled
from gridflock.model.errors import InputError
from gridflock.model.references import check_supplied, not_on_dc

Measurements = str | os.PathLike[str] | Sequence[Reading]


@dataclass(frozen=True)
class MeterPlace:
    """What a reading measures, without its value."""

    kind: Kind
    bus: int
    to: int | None
    circuit: int

    @classmethod
    def of(cls, reading: Reading) -> "MeterPlace":
        return cls(reading.kind, reading.bus, reading.to, reading.circuit)

    def describe(self) -> str:
        return Reading(self.kind, self.bus, self.to, self.circuit).describe()


def read_inputs(case: CaseSource, measurements: Measurements) -> tuple[Grid, list[Reading]]:
    grid = as_settled(read_case(case))
    check_supplied(grid)
    if isinstance(measurements, str | os.PathLike):
        return grid, read_measurements(os.fspath(measurements), grid)
    for reading in measurements:
        _check(grid, reading)
    return grid, list(measurements)


def _check(grid: Grid, reading: Reading) -> None:
    if cause := not_on_dc(grid, reading.kind):
        raise InputError(cause)
    if reading.bus not in grid.index:
        raise InputError(f"{reading.describe()}: {grid.name} has no such bus")
    if reading.to is not None:
        circuits = len(grid.branches_between(reading.bus, reading.to))
        if not 1 <= reading.circuit <= circuits:
            raise InputError(f"{reading.describe()}: {grid.name} has no such branch")
    if not 0 < reading.sigma < math.inf:
        raise InputError(f"{reading.describe()}: sigma must be above 0, not {reading.sigma}")
