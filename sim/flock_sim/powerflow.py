"""Sparse Newton power flow. As in MATPOWER, a PV bus holds its voltage whatever Q that takes."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu, spsolve

from flock_sim.grid import PQ, PV, SLACK, Complexes, Flags, Floats, Grid, Ints
from flock_sim.network import Network, build_network, holds_voltage, with_drawn_loads

MAX_ITERATIONS = 30
STEP_TOLERANCE = 1e-7  # Newton converges quadratically, so the error left is far smaller
COLLAPSED = 0.6  # p.u.; below it, a poor start may have led to the low-voltage solution
DENSE_UP_TO = 80  # unknowns; below this a sparse factorisation's overhead dominates


@dataclass(frozen=True, eq=False)
class Flow:
    """A solved operating point. Dark buses have voltage 0; powers are in MW and MVAr."""

    converged: bool
    iterations: int
    voltage: Complexes
    p_mw: Floats  # of each generator
    q_mvar: Floats
    s_from: Complexes  # entering each branch at its ends
    s_to: Complexes
    frequency_hz: Floats | None = None  # of each bus's island under AC droop, and NaN where dark

    @property
    def losses_mw(self) -> float:
        return float((self.s_from + self.s_to).real.sum())


def solve_flow(grid: Grid, network: Network | None = None, start: Complexes | None = None) -> Flow:
    """Solve from `start`, or else from the case's stored voltages, or else from a flat profile."""
    network = network or build_network(grid)
    first = stored_voltage(grid, network) if start is None else start
    converged, iterations, voltage = solve_voltage(grid, network, first)
    if not converged or lowest_vm(network, voltage) < COLLAPSED:
        again = solve_voltage(grid, network, np.exp(1j * no_load_angles(grid, network)))
        if not converged or (
            again[0] and lowest_vm(network, again[2]) > lowest_vm(network, voltage)
        ):
            converged, iterations, voltage = again
    return flow_at(grid, network, voltage, iterations, converged)


def solve_voltage(
    grid: Grid, network: Network, start: Complexes, limit: int = MAX_ITERATIONS
) -> tuple[bool, int, Complexes]:
    """One try from `start`: whether it converged within `limit` iterations, in how many, where."""
    injection = -(grid.buses.pd_mw + 1j * grid.buses.qd_mvar)
    output = (grid.generators.p_mw + 1j * grid.generators.q_mvar) * grid.running
    np.add.at(injection, grid.generator_rows, output)
    injection /= grid.base_mva
    impedance = None
    if grid.impedance_share is not None:
        impedance = grid.impedance_mva / grid.base_mva
    return _newton(network, injection, impedance, _held(grid, network, start), limit)


def flow_at(
    grid: Grid, network: Network, voltage: Complexes, iterations: int = 0, converged: bool = True
) -> Flow:
    with np.errstate(all="ignore"):
        s_from, s_to = branch_flows(grid, network, voltage)
        p_mw, q_mvar = _generator_output(with_drawn_loads(grid, voltage), network, voltage)
    return Flow(converged, iterations, voltage, p_mw, q_mvar, s_from, s_to)


def no_load_voltage(grid: Grid, network: Network) -> Complexes:
    """Where no current is drawn, with the generators' buses at their voltages and in phase."""
    voltage = _held(grid, network, np.exp(1j * no_load_angles(grid, network)))
    free = np.flatnonzero(network.role == PQ)
    if len(free):
        rows = network.y_bus[free]
        with suppress(RuntimeError):  # a resonance, for which a flat profile is as good as any
            voltage[free] -= splu(rows[:, free].tocsc()).solve(rows @ voltage)
    return voltage


def branch_flows(grid: Grid, network: Network, voltage: Complexes) -> tuple[Complexes, Complexes]:
    """The power that enters each branch at its from end, and at its to end."""
    return (
        voltage[grid.from_rows] * (network.y_from @ voltage).conj() * grid.base_mva,
        voltage[grid.to_rows] * (network.y_to @ voltage).conj() * grid.base_mva,
    )


def no_load_angles(grid: Grid, network: Network) -> Floats:
    """Angles in radians that follow the transformers' phase shifts outwards from each slack."""
    size, closed = len(grid.buses), grid.closed
    shift = np.radians(grid.branches.shift_deg[closed])
    if not shift.any():
        return np.zeros(size)
    # Whole turns are taken out of each loop, so that only a true mismatch is spread round it.
    along = _angles_along_tree(grid, shift)
    across = along[grid.from_rows[closed]] - along[grid.to_rows[closed]]
    shift = across + np.angle(np.exp(1j * (shift - across)))
    count = len(shift)
    ends = np.concatenate([grid.from_rows[closed], grid.to_rows[closed]])
    weight = np.abs(grid.branches.r + 1j * grid.branches.x)[closed] ** -0.5
    incidence = csc_array(
        (np.concatenate([weight, -weight]), (np.tile(np.arange(count), 2), ends)), (count, size)
    )
    free = network.live & (network.reference != np.arange(size))
    angles = np.zeros(size)
    if free.any():
        incidence = incidence[:, np.flatnonzero(free)]
        angles[free] = spsolve((incidence.T @ incidence).tocsc(), incidence.T @ (weight * shift))
    return angles


def _angles_along_tree(grid: Grid, shift: Floats) -> Floats:
    steps: list[list[tuple[int, float]]] = [[] for _ in range(len(grid.buses))]
    ends = grid.from_rows[grid.closed].tolist(), grid.to_rows[grid.closed].tolist()
    for start, end, turn in zip(*ends, np.angle(np.exp(1j * shift)).tolist(), strict=True):
        steps[start].append((end, -turn))
        steps[end].append((start, turn))
    reached = np.unique(grid.island, return_index=True)[1].tolist()
    angles = dict.fromkeys(reached, 0.0)
    for row in reached:
        for other, turn in steps[row]:
            if other not in angles:
                angles[other] = angles[row] + turn
                reached.append(other)
    return np.array([angles[row] for row in range(len(steps))])


def lowest_vm(network: Network, voltage: Complexes) -> float:
    return float(np.abs(voltage).min(initial=1, where=network.live))


def stored_voltage(grid: Grid, network: Network) -> Complexes:
    angle = np.radians(grid.buses.va_deg - grid.buses.va_deg[network.reference])
    if not angle.any():
        angle = no_load_angles(grid, network)
    return np.asarray(np.where(grid.buses.vm > 0, grid.buses.vm, 1) * np.exp(1j * angle))


def _held(grid: Grid, network: Network, voltage: Complexes) -> Complexes:
    """Impose what is not solved for: generators' voltages, slacks' angles and dark buses."""
    vm, va = np.abs(voltage), np.angle(voltage)
    holding = grid.running & holds_voltage(network.role)[grid.generator_rows]
    vm[grid.generator_rows[holding]] = grid.generators.vm[holding]
    slack = network.role == SLACK
    va[slack] = np.radians(grid.buses.va_deg - grid.buses.va_deg[network.reference])[slack]
    return np.asarray(vm * np.exp(1j * va) * network.live)


def _newton(
    network: Network,
    injection: Complexes,
    impedance: Complexes | None,
    voltage: Complexes,
    limit: int,
) -> tuple[bool, int, Complexes]:
    """`impedance` is the part of the load in `injection` that goes with the voltage's square."""
    size, y_bus = len(voltage), network.y_bus
    angles = np.flatnonzero((network.role == PQ) | (network.role == PV))
    magnitudes = np.flatnonzero(network.role == PQ)
    unknowns = len(angles) + len(magnitudes)
    if not unknowns:
        return True, 0, voltage
    place = np.full((2, size), -1)
    place[0, angles] = np.arange(len(angles))
    place[1, magnitudes] = np.arange(len(angles), unknowns)
    row, column = np.repeat(np.arange(size), np.diff(y_bus.indptr)), y_bus.indices
    rows, columns = place[[0, 0, 1, 1]][:, row].ravel(), place[[0, 1, 0, 1]][:, column].ravel()
    kept = (rows >= 0) & (columns >= 0)
    rows, columns, diagonal = rows[kept], columns[kept], row == column
    vm, va = np.abs(voltage), np.angle(voltage)
    with np.errstate(all="ignore"):
        for iteration in range(1, limit + 1):
            # From differences: across a closed switch, Y V would be lost in rounding.
            through = y_bus.data * (voltage[column] - voltage[row])
            current = np.add.reduceat(through, y_bus.indptr[:-1]) + network.y_level * voltage
            power = voltage * current.conj()
            terms = voltage[row] * (y_bus.data * voltage[column]).conj()
            own = power[row] * diagonal
            by_angle, by_log_vm = 1j * (own - terms), own + terms
            mismatch = injection - power
            if impedance is not None:
                mismatch -= impedance * (vm**2 - 1)
                by_log_vm += 2 * (impedance * vm**2)[row] * diagonal
            entries = np.concatenate([by_angle.real, by_log_vm.real, by_angle.imag, by_log_vm.imag])
            right = np.concatenate([mismatch.real[angles], mismatch.imag[magnitudes]])
            try:
                if unknowns <= DENSE_UP_TO:
                    jacobian = np.zeros((unknowns, unknowns))
                    jacobian[rows, columns] = entries[kept]
                    step = np.linalg.solve(jacobian, right)
                else:
                    sparse = csc_array((entries[kept], (rows, columns)), (unknowns, unknowns))
                    step = splu(sparse, "MMD_AT_PLUS_A", 0.01, relax=1, panel_size=1).solve(right)
            except (RuntimeError, np.linalg.LinAlgError):
                break
            va[angles] += step[: len(angles)]
            vm[magnitudes] *= 1 + step[len(angles) :]
            largest = np.abs(step).max()
            if not largest < 1e3:
                break
            voltage = vm * np.exp(1j * va)
            if largest < STEP_TOLERANCE:
                return bool(vm[magnitudes].min(initial=1) > 0), iteration, voltage
    return False, iteration, voltage


def _generator_output(grid: Grid, network: Network, voltage: Complexes) -> tuple[Floats, Floats]:
    """A slack bus's first generator takes the rest of P; those on a bus share Q by their range."""
    generators, rows, size = grid.generators, grid.generator_rows, len(voltage)
    needed = voltage * (network.y_bus @ voltage).conj() * grid.base_mva
    needed += grid.buses.pd_mw + 1j * grid.buses.qd_mvar

    def on_bus(values: Floats) -> Floats:
        return np.asarray(np.bincount(rows, values * grid.running, size)[rows], dtype=float)

    p_mw = generators.p_mw * grid.running
    slack = np.flatnonzero(grid.running & (network.role[rows] == SLACK))
    first = slack[np.unique(rows[slack], return_index=True)[1]]
    p_mw[first] += (needed.real[rows] - on_bus(p_mw))[first]

    limits = generators.q_min_mvar, generators.q_max_mvar
    shared = shared_by_range(needed.imag, rows, grid.running, *limits, grid.base_mva)
    q_mvar = np.where(holds_voltage(network.role)[rows], shared, generators.q_mvar)
    return p_mw, np.where(grid.running, q_mvar, 0.0)


def shared_by_range(
    needed: Floats, rows: Ints, sharing: Flags, low: Floats, high: Floats, base: float
) -> Floats:
    """The generators of a bus give what is `needed` there, each as far through its own range."""

    def on_bus(values: Floats) -> Floats:
        return np.asarray(np.bincount(rows, values * sharing, len(needed))[rows], dtype=float)

    bound = 2 * np.abs(needed[rows]) + base
    bound += on_bus(np.abs(np.nan_to_num(low, neginf=0)))
    bound += on_bus(np.abs(np.nan_to_num(high, posinf=0)))
    low = np.maximum(low, -bound)
    span = np.minimum(high, bound) - low + 1e-12
    return np.asarray(low + (needed[rows] - on_bus(low)) * span / np.maximum(on_bus(span), 1e-300))
