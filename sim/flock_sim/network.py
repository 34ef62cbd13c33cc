"""The host's one model of a branch, and the role that each bus plays in its island."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from flock_sim.grid import ISOLATED, PQ, PV, SLACK, Complexes, Flags, Grid, Ints


@dataclass(frozen=True, eq=False)
class Network:
    """What stays the same while loads and set-points move.

    The sparse matrices turn bus voltages into currents: `y_bus` those injected at the buses,
    `y_from` and `y_to` those entering each branch at its ends. `role` is a bus's type as solved,
    ISOLATED where its island has no generator. `reference` is the row of the bus whose angle is 0
    in each bus's island, or -1 where the island is dark. `y_level` is the sum of each row of
    `y_bus`, free of rounding: the current injected when all voltages are 1.
    """

    y_bus: Any
    y_from: Any
    y_to: Any
    role: Ints
    reference: Ints
    y_level: Complexes

    @property
    def live(self) -> Flags:
        return self.reference >= 0


def build_network(grid: Grid) -> Network:
    branches, size = grid.branches, len(grid.buses)
    closed, start, end = grid.closed, grid.from_rows, grid.to_rows
    series = closed / np.where(closed, branches.r + 1j * branches.x, 1)
    tap = branches.ratio * np.exp(1j * np.radians(branches.shift_deg))
    y_tt = series + closed * (branches.g + 1j * branches.b) / 2
    y_ff, y_ft, y_tf = y_tt / branches.ratio**2, -series / tap.conj(), -series / tap
    shunt = (grid.buses.gs_mw + 1j * grid.buses.bs_mvar) / grid.base_mva

    def matrix(height: int, *entries: tuple[Any, Ints, Ints]) -> Any:
        values, rows, columns = (np.concatenate(part) for part in zip(*entries, strict=True))
        return csr_array((values, (rows, columns)), shape=(height, size))

    each, diagonal = np.arange(len(branches)), np.arange(size)
    y_bus = matrix(
        size,
        (y_ff, start, start),
        (y_ft, start, end),
        (y_tf, end, start),
        (y_tt, end, end),
        (shunt, diagonal, diagonal),
    )
    y_from = matrix(len(branches), (y_ff, each, start), (y_ft, each, end))
    y_to = matrix(len(branches), (y_tf, each, start), (y_tt, each, end))
    y_level, charging = shunt.astype(complex), closed * (branches.g + 1j * branches.b) / 2
    np.add.at(y_level, start, (charging + series * (1 - tap)) / branches.ratio**2)
    np.add.at(y_level, end, charging + series * (1 - 1 / tap))
    return Network(y_bus, y_from, y_to, *_roles(grid), y_level)


def _roles(grid: Grid) -> tuple[Ints, Ints]:
    """An island keeps the case's slack. Without one, its largest generator takes over."""
    role = np.full(len(grid.buses), PQ, dtype=np.int64)
    rows = grid.generator_rows[grid.running]
    role[rows] = grid.buses.type[rows]
    references = np.full(grid.island.max() + 1, -1, dtype=np.int64)
    slacks = np.flatnonzero(role == SLACK)[::-1]
    references[grid.island[slacks]] = slacks
    if grid.lead_bus is not None and role[lead := grid.index[grid.lead_bus]] == SLACK:
        references[grid.island[lead]] = lead
    for row in rows[np.argsort(-grid.generators.p_max_mw[grid.running], kind="stable")]:
        if references[grid.island[row]] < 0:
            references[grid.island[row]] = row
            role[row] = SLACK
    reference = references[grid.island]
    role[reference < 0] = ISOLATED
    return role, reference


def holds_voltage(role: Ints) -> Flags:
    return np.asarray((role == PV) | (role == SLACK))
