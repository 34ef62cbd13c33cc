"""Readings taken from a power flow, and small random grids to take them on."""

from dataclasses import replace

import numpy as np

from flock_sim.grid import PQ, SLACK, Branches, Buses, Generators, Grid
from flock_sim.network import build_network
from flock_sim.powerflow import solve_flow
from flock_sim.readings import Reading


def every_reading(grid, kinds=("v", "p", "q")):
    """Noise-free readings at every live bus and from end, and the true voltages.

    They come from the power flow's results, and not from the measurement model under test.
    """
    flow, readings = solve_flow(grid), []
    assert flow.converged
    injection = -(grid.buses.pd_mw + 1j * grid.buses.qd_mvar)
    np.add.at(injection, grid.generator_rows, flow.p_mw + 1j * flow.q_mvar)
    floor = 1e-3 * np.abs(injection).max()

    def add(row, power, *line):
        bus, voltage = int(grid.buses.number[row]), flow.voltage[row]
        sigma = max(0.01 * abs(power), floor)
        values = {
            "p": (power.real, sigma),
            "q": (power.imag, sigma),
            "i": (abs(power / voltage) / grid.base_mva, sigma / grid.base_mva),
        }
        if not line:
            values |= {"v": (abs(voltage), 0.004), "angle": (np.angle(voltage, deg=True), 0.05)}
        for kind in (kind for kind in kinds if kind in values):
            value, deviation = map(float, values[kind])
            readings.append(Reading(kind, bus, *line, value=value, sigma=deviation))

    live = build_network(grid).live
    for row in np.flatnonzero(live):
        add(row, injection[row])
    for branch in np.flatnonzero(grid.closed & live[grid.from_rows]):
        line = int(grid.branches.to_bus[branch]), grid.circuit_of(branch)
        add(grid.from_rows[branch], flow.s_from[branch], *line)
    return readings, flow.voltage


def with_noise(readings, random):
    return [replace(r, value=r.value + r.sigma * random.standard_normal()) for r in readings]


def small_grid(ends, reactances):
    """Buses 1, 2, ... on the given lines, with a slack at bus 1 and a light load at each."""
    size, count = max(map(max, ends)), len(ends)
    zeros, ones, none = np.zeros(size), np.ones(size), np.zeros(count)
    types = np.array([SLACK] + [PQ] * (size - 1))
    numbers, areas = np.arange(1, size + 1), np.ones(size, int)
    loads = 0.5 * ones, 0.2 * ones
    buses = Buses(numbers, types, *loads, zeros, zeros, areas, ones, zeros, ones, 2 * ones, zeros)
    generator = (np.array([value]) for value in (1, 0.0, 0.0, 1.0, 0.0, 1e3, -1e3, 1e3, True))
    x = np.array(reactances, dtype=float)
    columns = x / 2, x, none, none, none + 1, none, none, np.ones(count, bool)
    return Grid(
        "small", 100.0, buses, Generators(*generator), Branches(*np.array(ends).T, *columns)
    )
