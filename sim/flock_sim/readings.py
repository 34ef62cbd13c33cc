"""Meters, their readings, and what each would read at given bus voltages."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.sparse import csr_array, vstack

from flock_sim.grid import Complexes, Floats, Grid
from flock_sim.network import Network

Kind = Literal["v", "p", "q", "i", "angle"]
Source = Literal["real", "pseudo", "zero"]


@dataclass(frozen=True, slots=True)
class Reading:
    """One reading at `bus`: a flow towards `to`, or else the bus's voltage or injection.

    `value` and `sigma` are in MW, MVAr, per unit or degrees. A `pseudo` reading is a forecast, and
    a `zero` one states that a bus has neither load nor generation.
    """

    kind: Kind
    bus: int
    to: int | None = None
    circuit: int = 1
    value: float = 0.0
    sigma: float = 1.0
    source: Source = "real"

    def describe(self) -> str:
        name = {"v": "V", "p": "P", "q": "Q", "i": "I", "angle": "the angle"}[self.kind]
        if self.to is None:
            return f"{name} at bus {self.bus}"
        circuit = f" (circuit {self.circuit})" if self.circuit > 1 else ""
        return f"{name} from bus {self.bus} to {self.to}{circuit}"

    def branch(self, grid: Grid) -> int | None:
        """The row of the branch that it measures."""
        if self.to is None:
            return None
        return grid.branches_between(self.bus, self.to)[self.circuit - 1]


def unit_of(kind: str, base_mva: float) -> float:
    """The size of one per unit, or one radian, in a reading's own units."""
    return base_mva if kind in ("p", "q") else 180 / np.pi if kind == "angle" else 1.0


class MeterModel:
    """The measurement function h(V) of a set of readings, in the readings' own units."""

    def __init__(self, grid: Grid, network: Network, readings: Sequence[Reading]) -> None:
        size, branches = len(grid.buses), len(grid.branches)
        self._rows = np.array([grid.index[reading.bus] for reading in readings], dtype=np.int64)
        flows = [slot for slot, reading in enumerate(readings) if reading.to is not None]
        lines = np.array([readings[slot].branch(grid) for slot in flows], dtype=np.int64)
        currents = self._rows.copy()
        currents[flows] = size + lines + branches * (grid.from_rows[lines] != self._rows[flows])
        self._admittance = vstack([network.y_bus, network.y_from, network.y_to], "csr")[currents]
        kinds = np.array([reading.kind for reading in readings], dtype=str)
        self._v, self._i, self._angle = kinds == "v", kinds == "i", kinds == "angle"
        # Re(part * S) is the reading, for the powers.
        self._part = grid.base_mva * ((kinds == "p") - 1j * (kinds == "q"))

    def values(self, voltage: Complexes) -> Floats:
        local, current = voltage[self._rows], self._admittance @ voltage
        values: Floats = (self._part * local * current.conj()).real
        values[self._v] = np.abs(local[self._v])
        values[self._i] = np.abs(current[self._i])
        values[self._angle] = np.angle(local[self._angle], deg=True)
        return values

    def jacobian(self, voltage: Complexes) -> Any:
        """Sparse dh/dx, where x is every bus's angle in radians and then every magnitude."""
        size, admittance = len(voltage), self._admittance
        local, current = voltage[self._rows], admittance @ voltage
        direction = np.divide(current, np.abs(current), where=current != 0, out=current * 0)
        slot = np.repeat(np.arange(len(local)), np.diff(admittance.indptr))
        column, every = admittance.indices, np.arange(len(local))
        factor = self._part * local + self._i * direction
        through = factor[slot] * (admittance.data * voltage[column]).conj()
        power = self._part * local * current.conj()
        vm = np.where(voltage == 0, 1, np.abs(voltage))
        entries = [
            through.imag,
            through.real / vm[column],
            self._angle * (180 / np.pi) - power.imag,
            self._v + power.real / vm[self._rows],
        ]
        rows = np.concatenate([slot, slot, every, every])
        columns = np.concatenate([column, column + size, self._rows, self._rows + size])
        return csr_array((np.concatenate(entries), (rows, columns)), (len(local), 2 * size))
