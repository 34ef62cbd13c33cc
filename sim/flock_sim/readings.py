"""Meters, their readings, and what each would read at given bus voltages."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
from scipy.sparse import csr_array

from flock_sim.grid import Complexes, Floats, Grid, Ints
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


def power_kinds(grid: Grid) -> tuple[Kind, ...]:
    return ("p",) if grid.is_dc else ("p", "q")


def unit_of(kind: str, base_mva: float) -> float:
    """The size of one per unit, or one radian, in a reading's own units."""
    return base_mva if kind in ("p", "q") else 180 / np.pi if kind == "angle" else 1.0


class MeterModel:
    """The measurement function h(V) of a set of readings, in the readings' own units.

    Each reading has its bus's row in `rows`, and its branch's or -1 in `branches`. The Jacobian's
    pattern is fixed: reading k has the `columns` from `starts[k]` to `starts[k + 1]`.
    """

    def __init__(self, grid: Grid, network: Network, readings: Sequence[Reading]) -> None:
        size, count, index = len(grid.buses), len(grid.branches), grid.index
        self.rows = rows = np.fromiter([index[reading.bus] for reading in readings], np.int64)
        self.branches = _branches(grid, readings, rows)
        initials = np.frombuffer("".join([r.kind[0] for r in readings]).encode(), np.uint8)
        self.is_kind = {kind: initials == ord(kind[0]) for kind in get_args(Kind)}
        self._v, self._i, self._angle = (
            np.flatnonzero(self.is_kind[kind]) for kind in ("v", "i", "angle")
        )
        # Re(part * S) is the reading, for the powers.
        self._part = grid.base_mva * (self.is_kind["p"] - 1j * self.is_kind["q"])
        flows = np.flatnonzero(self.branches >= 0)
        lines, currents = self.branches[flows], rows.copy()
        currents[flows] = size + lines + count * (grid.from_rows[lines] != rows[flows])
        for phasors in self._v, self._angle:  # they need no current, and only their own columns
            currents[phasors] = size + 2 * count + rows[phasors]
        self._admittance = admittance = _stacked_rows(network, currents)
        self._slot = np.repeat(np.arange(len(rows)), np.diff(admittance.indptr))
        self._bus = admittance.indices.astype(np.int64)
        self._own = np.flatnonzero(self._bus == rows[self._slot])
        self.starts: Ints = 2 * admittance.indptr
        self.columns = np.stack([self._bus, self._bus + size], axis=1).ravel()

    def values(self, voltage: Complexes) -> Floats:
        local, current = voltage[self.rows], self._admittance @ voltage
        values: Floats = (self._part * local * current.conj()).real
        values[self._v] = np.abs(local[self._v])
        values[self._i] = np.abs(current[self._i])
        values[self._angle] = np.angle(local[self._angle], deg=True)
        return values

    def slopes(self, voltage: Complexes) -> Floats:
        """The Jacobian's entries: for each bus of a reading, by its angle and by its magnitude."""
        factor, current = self._part * voltage[self.rows], self._admittance @ voltage
        power, metered = factor * current.conj(), current[self._i]
        factor[self._i] = metered / np.where(metered == 0, 1, np.abs(metered))
        # Each entry is a complex number, with the slope by the angle as its real part.
        both = (1j * factor.conj()).take(self._slot)
        both *= self._admittance.data
        both *= voltage.take(self._bus)
        both[self._own] += 1j * power
        slopes = both.view(float)
        slopes[1::2] /= np.where(voltage == 0, 1, np.abs(voltage))[self._bus]
        slopes[self.starts[self._angle]], slopes[self.starts[self._v] + 1] = 180 / np.pi, 1
        return np.asarray(slopes)

    def jacobian(self, voltage: Complexes) -> Any:
        """Sparse dh/dx, where x is every bus's angle in radians and then every magnitude."""
        entries = self.slopes(voltage), self.columns.copy(), self.starts.copy()
        return csr_array(entries, (len(self.rows), 2 * len(voltage)))


def _branches(grid: Grid, readings: Sequence[Reading], rows: Ints) -> Ints:
    """`Reading.branch` of them all at once, with -1 for None."""
    size, index = len(grid.buses), grid.index
    found = np.fromiter([-1 if r.to is None else index[r.to] for r in readings], np.int64)
    flows = np.flatnonzero(found >= 0)
    circuits = np.fromiter([reading.circuit for reading in readings], np.int64)[flows]

    def pairs(one: Ints, other: Ints) -> Ints:
        return np.asarray(np.minimum(one, other) * size + np.maximum(one, other))

    joined, wanted = pairs(grid.from_rows, grid.to_rows), pairs(rows[flows], found[flows])
    order = np.argsort(joined, kind="stable")
    ordered = np.append(joined[order], -1)
    places = np.clip(ordered[:-1].searchsorted(wanted) + circuits - 1, -1, len(order))
    for slot in flows[ordered[places] != wanted][:1]:
        raise IndexError(f"the grid has no branch for {readings[slot].describe()}")
    found[flows] = order[places]
    return found


def _stacked_rows(network: Network, rows: Ints) -> Any:
    """Of `y_bus`, `y_from`, `y_to` and the identity, one below the other."""
    parts, size = (network.y_bus, network.y_from, network.y_to), len(network.role)
    data = np.concatenate([*(part.data for part in parts), np.ones(size)])
    columns = np.concatenate([*(part.indices for part in parts), np.arange(size)])
    lengths = np.concatenate([*(np.diff(part.indptr) for part in parts), np.ones(size, int)])
    ends, lengths = np.cumsum(lengths)[rows], lengths[rows]
    starts = np.append(0, np.cumsum(lengths))
    taken = np.arange(starts[-1]) + np.repeat(ends - starts[1:], lengths)
    return csr_array((data[taken], columns[taken], starts), (len(rows), size))
