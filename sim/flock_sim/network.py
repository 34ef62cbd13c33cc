"""The host's one model of a branch, and the role that each bus plays in its island."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from flock_sim.grid import ISOLATED, PQ, PV, SLACK, Branches, Complexes, Flags, Floats, Grid, Ints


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


class Sections(NamedTuple):
    """Each branch's admittances, and the currents that enter its ends when both voltages are 1."""

    y_ff: Complexes
    y_ft: Complexes
    y_tf: Complexes
    y_tt: Complexes
    level_from: Complexes
    level_to: Complexes


def pi_sections(branches: Branches, closed: Flags) -> Sections:
    series: Any = closed / np.where(closed, branches.r + 1j * branches.x, 1)
    tap = branches.ratio * np.exp(1j * np.radians(branches.shift_deg))
    charging: Any = closed * (branches.g + 1j * branches.b) / 2
    y_tt = series + charging
    return Sections(
        y_tt / branches.ratio**2,
        -series / tap.conj(),
        -series / tap,
        y_tt,
        (charging + series * (1 - tap)) / branches.ratio**2,
        charging + series * (1 - 1 / tap),
    )


def build_network(grid: Grid) -> Network:
    branches, size = grid.branches, len(grid.buses)
    closed, start, end = grid.closed, grid.from_rows, grid.to_rows
    y_ff, y_ft, y_tf, y_tt, level_from, level_to = pi_sections(branches, closed)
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
    y_level = shunt.astype(complex)
    np.add.at(y_level, start, level_from)
    np.add.at(y_level, end, level_to)
    return Network(y_bus, y_from, y_to, *(_droop_roles if grid.droop else _roles)(grid), y_level)


def at_speed(nominal: Floats, speed: Floats | float) -> Floats:
    """A reactance or susceptance at `speed` times the nominal frequency."""
    return np.where(nominal > 0, nominal * speed, nominal / speed)


def branches_at(branches: Branches, speed: Floats | float) -> Branches:
    return replace(branches, x=at_speed(branches.x, speed), b=at_speed(branches.b, speed))


def grid_at(grid: Grid, speed: Floats) -> Grid:
    """With its branches and shunts as they are at each bus's speed."""
    buses = replace(grid.buses, bs_mvar=at_speed(grid.buses.bs_mvar, speed))
    return replace(grid, buses=buses, branches=branches_at(grid.branches, speed[grid.from_rows]))


def impedance_load_at(nominal: Complexes, speed: Floats | float) -> Complexes:
    """What a series impedance draws at 1 p.u., from what it draws at the nominal frequency."""
    if not nominal.any():
        return nominal
    shifted = nominal.real - 1j * at_speed(nominal.imag, speed)
    return np.asarray(np.abs(nominal) ** 2 / np.where(nominal == 0, 1, shifted))


def with_drawn_loads(grid: Grid, voltage: Complexes, speed: Floats | float = 1.0) -> Grid:
    """With each impedance load as the constant power that it draws now, or at 1 p.u. if dark."""
    buses = grid.buses
    if grid.impedance_share is None:
        return grid
    nominal, squared = grid.impedance_mva, np.where(voltage == 0, 1, np.abs(voltage) ** 2)
    more = impedance_load_at(nominal, speed) * squared - nominal
    drawn = replace(buses, pd_mw=buses.pd_mw + more.real, qd_mvar=buses.qd_mvar + more.imag)
    return replace(grid, buses=drawn, impedance_share=None)


def _droop_roles(grid: Grid) -> tuple[Ints, Ints]:
    """The reference is the utility, or else the case's slack, or else the largest that forms."""
    units, rows = grid.generators, grid.generator_rows
    is_slack = grid.buses.type[rows] == SLACK
    size = np.where(is_slack, 0, -units.p_max_mw)
    order = np.lexsort(
        (rows * is_slack, size, ~is_slack, units.bus != grid.lead_bus, ~grid.is_utility)
    )
    rows = rows[order[(grid.running & grid.forming)[order]]]
    islands, first = np.unique(grid.island[rows], return_index=True)
    references = np.full(grid.island.max() + 1, -1, dtype=np.int64)
    references[islands] = rows[first]
    reference = references[grid.island]
    role = np.where(reference < 0, ISOLATED, PQ)
    role[rows] = SLACK if grid.is_dc else PV
    role[rows[first]] = SLACK
    return role, reference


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
