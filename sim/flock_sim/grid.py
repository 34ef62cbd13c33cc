"""A grid as tables of buses, generators and branches, in MW, MVAr, per unit and degrees."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from flock_sim.costs import Cost

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
LineLimit = Literal["current", "power"]

# Bus types, numbered as MATPOWER numbers them.
PQ, PV, SLACK, ISOLATED = 1, 2, 3, 4


@dataclass(frozen=True, eq=False)
class Buses:
    """`number` is a label. The shunt draws `gs_mw` and injects `bs_mvar` at 1 p.u."""

    number: Ints
    type: Ints
    pd_mw: Floats
    qd_mvar: Floats
    gs_mw: Floats
    bs_mvar: Floats
    area: Ints
    vm: Floats
    va_deg: Floats
    base_kv: Floats
    vm_max: Floats
    vm_min: Floats
    name: tuple[str, ...] = ()  # one for each bus, or none at all

    def __len__(self) -> int:
        return len(self.number)


@dataclass(frozen=True, eq=False)
class Generators:
    """`p_mw`, `q_mvar` and `vm` are set-points. A limit may be infinite."""

    bus: Ints
    p_mw: Floats
    q_mvar: Floats
    vm: Floats
    p_min_mw: Floats
    p_max_mw: Floats
    q_min_mvar: Floats
    q_max_mvar: Floats
    in_service: Flags

    def __len__(self) -> int:
        return len(self.bus)


@dataclass(frozen=True, eq=False)
class Branches:
    """Pi sections in per unit, behind an ideal transformer at the from end.

    `g` and `b` are the whole shunt admittance, half at each end. `ratio` is 1 for a line.
    `rate_mva` limits both ends, as the grid's `line_limit` says; 0 is no limit.
    """

    from_bus: Ints
    to_bus: Ints
    r: Floats
    x: Floats
    g: Floats
    b: Floats
    ratio: Floats
    shift_deg: Floats
    rate_mva: Floats
    in_service: Flags

    def __len__(self) -> int:
        return len(self.from_bus)


class AngleLimit(NamedTuple):
    """Bounds on the angle of a branch's from bus less that of its to bus."""

    branch: int  # its row
    min_deg: float
    max_deg: float


@dataclass(frozen=True, eq=False)
class Droop:
    """The lines on which the generators that form the grid stay. Each array is by generator.

    f = frequency_hz - hz_per_mw (P - set-point), and V = set-point - vm_per_mva (Q - set-point).
    A DC grid has no frequency, and its voltage falls with P. `utility` is the bus whose generator
    is a stiff grid; that one does not count among those that `forms`.
    """

    frequency_hz: float
    forms: Flags
    hz_per_mw: Floats
    vm_per_mva: Floats
    utility: int | None = None
    is_own: Flags | None = None  # a row for each of the two slopes: whether a bench gave it

    def with_follower(self) -> "Droop":
        """For a grid with one more generator, which does not form it."""
        return replace(
            self,
            forms=np.append(self.forms, False),
            hz_per_mw=np.append(self.hz_per_mw, 0),
            vm_per_mva=np.append(self.vm_per_mva, 0),
            is_own=None if self.is_own is None else np.pad(self.is_own, ((0, 0), (0, 1))),
        )


@dataclass(frozen=True, eq=False)
class Grid:
    """A grid and its operating point. Treat it as immutable: `with_*` give changed copies."""

    name: str
    base_mva: float
    buses: Buses
    generators: Generators
    branches: Branches
    phases: int = 3  # with 3, `base_kv` is between lines and powers are totals
    angle_limits: tuple[AngleLimit, ...] = ()
    unkept: tuple[str, ...] = ()  # what else the file says of a dispatch, and no table here holds
    is_bench: bool = False  # it was described in volts and watts, and is shown in them
    costs: tuple[Cost | None, ...] = ()  # one for each generator, or none at all
    line_limit: LineLimit = "current"  # what `rate_mva` limits: a current is in MVA at 1 p.u.
    is_dc: bool = False  # no angles and no vars; each source that holds its voltage is a slack
    lead_bus: int | None = None  # on DC, the number of the slack bus that is marked as the lead
    droop: Droop | None = None  # with it, an island has no slack
    frequency_hz: float | None = None  # at which the reactances hold, where the file says
    # A row for P and one for Q: how much of each bus's load, at 1 p.u. and the nominal frequency,
    # is a resistance and a reactance in series. The rest is constant power.
    impedance_share: Floats | None = None

    def with_buses(self, **columns: Any) -> "Grid":
        return replace(self, buses=replace(self.buses, **columns))

    def with_generators(self, **columns: Any) -> "Grid":
        return replace(self, generators=replace(self.generators, **columns))

    def with_branches(self, **columns: Any) -> "Grid":
        return replace(self, branches=replace(self.branches, **columns))

    def cost_per_h(self, p_mw: Floats) -> float | None:
        """Of the running generators at these outputs. None unless each of them has a cost."""
        if not self.costs:
            return None
        total = 0.0
        for row in np.flatnonzero(self.running).tolist():
            cost = self.costs[row]
            if cost is None or cost.fault:
                return None
            total += cost.per_h(p_mw[row])
        return total

    @property
    def impedance_mva(self) -> Complexes:
        p_share, q_share = (0, 0) if self.impedance_share is None else self.impedance_share
        return np.asarray(p_share * self.buses.pd_mw + 1j * q_share * self.buses.qd_mvar)

    @cached_property
    def index(self) -> dict[int, int]:
        """The row of each bus number."""
        return {number: row for row, number in enumerate(self.buses.number.tolist())}

    def rows_of(self, numbers: Ints) -> Ints:
        order = np.argsort(self.buses.number)
        return order[np.searchsorted(self.buses.number, numbers, sorter=order)]

    @cached_property
    def from_rows(self) -> Ints:
        return self.rows_of(self.branches.from_bus)

    @cached_property
    def to_rows(self) -> Ints:
        return self.rows_of(self.branches.to_bus)

    @cached_property
    def generator_rows(self) -> Ints:
        return self.rows_of(self.generators.bus)

    @cached_property
    def closed(self) -> Flags:
        """The branches that are in service and touch no isolated bus."""
        connected: Flags = self.buses.type != ISOLATED
        return self.branches.in_service & connected[self.from_rows] & connected[self.to_rows]

    @cached_property
    def running(self) -> Flags:
        """The generators that are in service on a bus that is not isolated."""
        connected: Flags = self.buses.type != ISOLATED
        return self.generators.in_service & connected[self.generator_rows]

    @cached_property
    def is_utility(self) -> Flags:
        """The stiff grid under droop: the first generator at its bus. Others there follow."""
        flags = np.zeros(len(self.generators), dtype=bool)
        if self.droop and self.droop.utility is not None:
            flags[np.flatnonzero(self.generators.bus == self.droop.utility)[:1]] = True
        return flags

    @cached_property
    def forming(self) -> Flags:
        """The generators that can keep an island alive under droop, the utility among them."""
        return self.is_utility | self.droop.forms if self.droop else self.is_utility

    @cached_property
    def island(self) -> Ints:
        """A label for each bus, shared by the buses that closed branches join."""
        size = len(self.buses)
        ends = self.from_rows[self.closed], self.to_rows[self.closed]
        graph = coo_array((np.ones(len(ends[0])), ends), shape=(size, size))
        return np.asarray(connected_components(graph, directed=False)[1], dtype=np.int64)

    @cached_property
    def _parallel(self) -> dict[tuple[int, int], list[int]]:
        found: dict[tuple[int, int], list[int]] = {}
        ends = zip(self.branches.from_bus.tolist(), self.branches.to_bus.tolist(), strict=True)
        for row, (one, other) in enumerate(ends):
            found.setdefault((min(one, other), max(one, other)), []).append(row)
        return found

    def branches_between(self, bus: int, to: int) -> list[int]:
        """Rows of the branches that join two buses: circuit 1 first, open ones included."""
        return self._parallel.get((min(bus, to), max(bus, to)), [])

    def describe_branch(self, branch: int) -> str:
        return f"{self.branches.from_bus[branch]}-{self.branches.to_bus[branch]}"

    def circuit_of(self, branch: int) -> int:
        ends = int(self.branches.from_bus[branch]), int(self.branches.to_bus[branch])
        return self.branches_between(*ends).index(branch) + 1
