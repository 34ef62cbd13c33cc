"""A grid's limits, and how a solved power flow stands against them."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from flock_sim.grid import Floats, Grid
from flock_sim.network import build_network, holds_voltage
from flock_sim.powerflow import Flow

Control = Literal["p", "pq"]
Objective = Literal["losses", "cost"]
Quantity = Literal["p", "q", "v", "i", "s", "angle"]

BINDING_PU = 2e-4  # twice what a dispatch may miss a limit by
_BROKEN_PU = 5 * BINDING_PU
_ANGLE_RAD = 1e-4  # what a message rounds away
CLEARLY_PU = 5e-3  # more than a simple method's model, or a meter's noise, accounts for
_UNITS = {"p": "MW", "q": "MVAr", "v": "p.u.", "i": "MVA", "s": "MVA", "angle": "degrees"}
_OF_LINES = {"i": "current", "s": "power", "angle": "angle"}


@dataclass(frozen=True)
class Limit:
    """One limit, at `bus` or on the line from there `to` another.

    `bound` and `value` are in MW, MVAr, per-unit voltage, degrees, or MVA: at 1 p.u. for a current.
    `excess_pu` is how far the value lies beyond the bound: negative while the limit is kept.
    """

    kind: Quantity
    side: Literal["min", "max"]
    bus: int
    to: int | None
    bound: float
    value: float
    excess_pu: float

    @property
    def unit(self) -> str:
        return _UNITS[self.kind]

    def describe(self) -> str:
        bound = f"({self.bound:.6g} {self.unit})"
        if what := _OF_LINES.get(self.kind):
            return f"the {what} limit of line {self.bus}-{self.to} {bound}"
        if self.kind == "v":
            return f"the voltage limit V{self.side} at bus {self.bus} {bound}"
        return f"{self.kind.upper()}{self.side} of the generation at bus {self.bus} {bound}"


def worst_violation(grid: Grid, flow: Flow, tolerance_pu: float = 0) -> Limit | None:
    """The limit that is exceeded most, or None if all are kept to within `tolerance_pu`."""
    return next(iter(limits_beyond(grid, flow, tolerance_pu)), None)


def angles_beyond(grid: Grid, flow: Flow, excess_rad: float) -> list[Limit]:
    """Every limit on a line's angle that is exceeded by more than this, the worst first."""
    across = flow.voltage[grid.from_rows] * flow.voltage[grid.to_rows].conj()
    found = []
    for row, low, high in grid.angle_limits:
        angle = float(np.angle(across[row], deg=True))
        ends = int(grid.branches.from_bus[row]), int(grid.branches.to_bus[row])
        for sign, bound in ((-1, low), (1, high)) if grid.closed[row] and across[row] else ():
            if (excess := math.radians(sign * (angle - bound))) > excess_rad:
                found.append(
                    Limit("angle", "max" if sign > 0 else "min", *ends, bound, angle, excess)
                )
    return sorted(found, key=lambda limit: -limit.excess_pu)


def broken_angle_limits(grid: Grid, flow: Flow) -> list[str]:
    """Each in words, the worst first."""
    return [
        f"line {limit.bus}-{limit.to} is at {limit.value:.2f} degrees"
        f" against its angle limit of {limit.bound:g}"
        for limit in angles_beyond(grid, flow, _ANGLE_RAD)
    ]


def worst_movable(grid: Grid, flow: Flow, before: Flow | None = None) -> Limit | None:
    """The limit that is clearly broken most, apart from the voltages that generators hold.

    With `before`, only those count that are worse than they were then.
    """
    held = set(grid.buses.number[holds_voltage(build_network(grid).role)].tolist())
    earlier = limits_beyond(grid, before, 0) if before else []
    then = {(n.kind, n.side, n.bus, n.to): n.excess_pu for n in earlier}
    for limit in limits_beyond(grid, flow, CLEARLY_PU):
        excess = limit.excess_pu - then.get((limit.kind, limit.side, limit.bus, limit.to), 0)
        if excess > CLEARLY_PU and not (limit.kind == "v" and limit.bus in held):
            return limit
    return None


def overloads_mw(grid: Grid, flow: Flow) -> Floats:
    """By how much each generator exceeds its Pmax. A dispatch's tolerance is no overload."""
    excess = np.where(grid.running, flow.p_mw - grid.generators.p_max_mw, 0.0)
    return np.where(excess > BINDING_PU * np.abs(flow.p_mw), excess, 0.0)


def binding_limits(grid: Grid, flow: Flow, control: Control) -> tuple[Limit, ...]:
    """The limits that the flow has reached and not broken, on quantities that can move."""
    generators, buses = grid.generators, grid.buses
    holding = holds_voltage(build_network(grid).role)
    fixed = {("v", bus) for bus in buses.number[buses.vm_min == buses.vm_max].tolist()}
    if control == "p":
        fixed |= {("v", bus) for bus in buses.number[holding].tolist()}
        fixed |= {("q", bus) for bus in buses.number[~holding].tolist()}
    ranges = {
        "p": generators.p_max_mw - generators.p_min_mw,
        "q": generators.q_max_mvar - generators.q_min_mvar,
    }
    for kind, span in ranges.items():
        fixed |= {(kind, bus) for bus in buses.number[bus_totals(grid, span) == 0].tolist()}
    # On a base far above the grid's own powers, every limit would be within a fixed distance.
    power_pu = min(1, np.abs(flow.p_mw + 1j * flow.q_mvar).sum() / grid.base_mva)
    reached = [
        limit
        for limit in limits_beyond(grid, flow, -BINDING_PU)
        if (limit.kind, limit.bus) not in fixed
        and limit.excess_pu < _BROKEN_PU
        and (limit.kind == "v" or limit.excess_pu > -BINDING_PU * power_pu)
    ]
    reached.sort(key=lambda limit: ("pqvis".index(limit.kind), limit.bus))
    angles = angles_beyond(grid, flow, -BINDING_PU)
    return *reached, *(limit for limit in angles if limit.excess_pu <= _ANGLE_RAD)


def bus_totals(grid: Grid, values: Floats) -> Floats:
    """A column of the generators' table, summed over those that run at each bus."""
    rows = grid.generator_rows[grid.running]
    return np.bincount(rows, values[grid.running], len(grid.buses)).astype(float)


def limits_beyond(grid: Grid, flow: Flow, excess_pu: float) -> list[Limit]:
    """Every limit that is exceeded by more than `excess_pu`, the worst first."""
    generators, buses, branches = grid.generators, grid.buses, grid.branches
    vm = np.abs(flow.voltage)
    found = []

    def check(kind: Quantity, value: Floats, low: Floats, high: Floats) -> None:
        unit = 1 if kind == "v" else grid.base_mva
        if kind in _OF_LINES:
            bus, applies = branches.from_bus, grid.closed & (branches.rate_mva > 0)
        elif kind == "v":
            bus, applies = buses.number, vm > 0
        else:
            bus, applies = generators.bus, grid.running
        for sign, bound in (-1, low), (1, high):
            excess = sign * (value - bound) / unit
            for row in np.flatnonzero(applies & (excess > excess_pu)):
                to = int(branches.to_bus[row]) if kind in _OF_LINES else None
                figures = float(bound[row]), float(value[row]), float(excess[row])
                found.append(Limit(kind, "max" if sign > 0 else "min", int(bus[row]), to, *figures))

    check("p", flow.p_mw, generators.p_min_mw, generators.p_max_mw)
    check("q", flow.q_mvar, generators.q_min_mvar, generators.q_max_mvar)
    check("v", vm, buses.vm_min, buses.vm_max)
    rated: Quantity = "s" if grid.line_limit == "power" else "i"
    check(rated, loads_mva(grid, flow), np.full(len(branches), -np.inf), branches.rate_mva)
    return sorted(found, key=lambda limit: -limit.excess_pu)


def loads_mva(grid: Grid, flow: Flow) -> Floats:
    """What each branch's rating limits, at the end where that is larger."""
    vm = np.abs(flow.voltage)
    lit = np.where((vm > 0) & (grid.line_limit == "current"), vm, 1)
    ends = np.abs(flow.s_from) / lit[grid.from_rows], np.abs(flow.s_to) / lit[grid.to_rows]
    return np.asarray(np.maximum(*ends))
