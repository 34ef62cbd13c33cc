"""Random grids of any size, for benchmarks and tests."""

import numpy as np

from flock_sim.grid import PQ, PV, SLACK, Branches, Buses, Generators, Grid
from flock_sim.powerflow import solve_flow


def radial_grid(size: int, seed: int = 1) -> Grid:
    """A feeder with a generator on about every tenth bus."""
    return random_grid(size, seed, loops=0, generators=max(size // 10, 1))


def random_grid(size: int, seed: int, loops: int = 0, generators: int = 2) -> Grid:
    """About 1 MW of load, with a voltage drop of 4 %. The limits leave every dispatch feasible.

    Bus numbers are scattered. Each bus hangs from a recent one, so depth grows as size's root.
    """
    random = np.random.default_rng(seed)
    number = random.permutation(3 * size)[:size] + 1
    pairs = [(max(row - int(random.integers(1, 2 + row**0.5)), 0), row) for row in range(1, size)]
    pairs += [tuple(random.choice(size, 2, replace=False)) for _ in range(loops)]
    hosts = np.array([0, *random.choice(np.arange(1, size), min(generators, size - 1), False)])
    kind = np.full(size, PQ)
    kind[0] = SLACK
    load = random.uniform(0.2, 1.8, size) / size
    zeros, ones = np.zeros(size), np.ones(size)
    buses = Buses(
        number, kind, load, load * random.uniform(0, 0.5, size), zeros, zeros,
        np.ones(size, dtype=np.int64), ones, zeros, ones, 1.3 * ones, 0.7 * ones,
    )  # fmt: skip
    each = np.ones(len(hosts))
    p_max = np.array([3, *random.uniform(0.3, 1.5, len(hosts) - 1) / len(hosts)])
    units = Generators(
        number[hosts], 0.1 * p_max, 0 * each, each, np.where(hosts, 0, -3.0), p_max,
        -5 * each, 5 * each, each > 0,
    )  # fmt: skip
    start, end = number[np.array(pairs).T]
    r, x = random.uniform(0.3, 1, (2, len(pairs))) * 0.02 / size**0.5
    none = np.zeros(len(pairs))
    lines = Branches(start, end, r, x, none, none, none + 1, none, none, none == 0)
    grid = Grid(f"random-{size}-{seed}", 1.0, buses, units, lines)
    scale = 0.04 / (1 - np.abs(solve_flow(grid).voltage).min())
    grid = grid.with_branches(r=r * scale, x=x * scale)
    # Some generators hold the voltage that they find, which asks little reactive power of them.
    kind = kind.copy()
    kind[hosts[1:][random.random(len(hosts) - 1) < 0.3 * (size < 50)]] = PV
    return grid.with_generators(vm=np.abs(solve_flow(grid).voltage)[hosts]).with_buses(type=kind)
