from itertools import combinations

import numpy as np
import pytest
from scipy.spatial import KDTree

from bench.grids import random_grid
from gridflock.files.cases import read_case
from gridflock.views.diagram_layout import branch_bends, bus_positions


def closest(points):
    return KDTree(points).query(points, 2)[0][:, 1].min()


def crossings(grid, points):
    def turn(a, b, c):
        return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])

    ends = np.stack([points[grid.from_rows], points[grid.to_rows]], 1)[grid.closed].tolist()
    return sum(
        turn(a, b, c) * turn(a, b, d) < 0 and turn(c, d, a) * turn(c, d, b) < 0
        for (a, b), (c, d) in combinations(ends, 2)
    )


def least_gap_to_a_line(grid, points):
    share, gaps = np.linspace(0, 1, 200)[:, None], []
    for one, bend, other in zip(
        grid.from_rows, branch_bends(grid, points), grid.to_rows, strict=True
    ):
        curve = (1 - share) ** 2 * points[one] + 2 * share * (1 - share) * bend
        curve += share**2 * points[other]
        gaps.append(KDTree(curve).query(np.delete(points, [one, other], 0))[0].min())
    return min(gaps)


@pytest.mark.parametrize("seed", range(8))
def test_no_lines_of_a_feeder_cross(seed):
    grid = random_grid(12 * seed + 5, seed)
    points = bus_positions(grid)
    assert crossings(grid, points) == 0
    assert closest(points) >= 1


@pytest.mark.parametrize("case", ["microgrid9a", "feeder33", "ieee14", "ieee118"])
def test_buses_keep_clear_of_each_other_and_of_passing_lines(case):
    grid = read_case(case)
    points = bus_positions(grid)
    assert closest(points) > 0.8
    assert least_gap_to_a_line(grid, points) > 0.2


def test_a_mesh_is_drawn_the_same_every_time():
    assert (bus_positions(read_case("ieee14")) == bus_positions(read_case("ieee14"))).all()


def test_a_large_mesh_keeps_its_lines_short():
    grid = random_grid(1500, 1, loops=30)
    points = bus_positions(grid)
    lengths = np.hypot(*(points[grid.from_rows] - points[grid.to_rows]).T)
    assert np.median(lengths) < np.ptp(points) / 15
    assert closest(points) > 0.1


def test_islands_and_parallel_circuits_stay_apart(data):
    grid = read_case(data.parent / "cases" / "grid.m")
    for variant in grid, grid.with_branches(in_service=np.ones(4, bool)):
        points = bus_positions(variant)
        assert closest(points) > 0.8
        assert np.hypot(*np.subtract(*branch_bends(variant, points)[:2])) > 0.3
