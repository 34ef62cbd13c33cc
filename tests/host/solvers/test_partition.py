from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridflock.files.areas import choose_areas
from gridflock.files.cases import read_case
from gridflock.model.errors import InputError
from gridflock.solvers.partition import partition


def areas_of(grid, choice):
    return partition(grid, choose_areas(grid, choice))


def grid_of(size, lines, slacks=(0,), open_lines=()):
    """Bus numbers are ten times the rows."""
    return read_case(
        {
            "baseMVA": 1,
            "bus": [
                [10 * row, 3 if row in slacks else 1, 0, 0, 0, 0, row % 2, 1, 0, 0, 1, 2, 0]
                for row in range(size)
            ],
            "gen": [[10 * row, 0, 0, 1, -1, 1, 1, 1, 1, 0] for row in slacks],
            "branch": [
                [10 * one, 10 * other, 0, 1, 0, 0, 0, 0, 0, 0, (one, other) in lines]
                for one, other in [*lines, *open_lines]
            ],
        }
    )


def crossing(grid, areas):
    labels = np.array(list(areas.values()))
    return grid.closed & (labels[grid.from_rows] != labels[grid.to_rows])


def pieces(grid, areas):
    return grid.with_branches(in_service=grid.closed & ~crossing(grid, areas)).island.max() + 1


def sizes(areas):
    return sorted(Counter(areas.values()).values())


@settings(max_examples=8)
@given(size=st.integers(2, 40), loops=st.integers(0, 12), seed=st.integers(0, 999), data=st.data())
def test_any_count_gives_that_many_connected_areas(size, loops, seed, data):
    random, count = np.random.default_rng(seed), data.draw(st.integers(1, size))
    lines = [(int(random.integers(row)), row) for row in range(1, size)]
    lines += [tuple(random.choice(size, 2, replace=False).tolist()) for _ in range(loops)]
    grid = grid_of(size, lines)
    areas = areas_of(grid, count)
    assert set(areas.values()) == set(range(1, count + 1))
    assert pieces(grid, areas) == count


def test_a_chain_is_cut_evenly():
    assert sizes(areas_of(grid_of(35, [(row, row + 1) for row in range(34)]), "5")) == [7] * 5


def test_rings_are_cut_at_the_lines_between_them():
    rings = [(8 * ring + k, 8 * ring + (k + 1) % 8) for ring in range(3) for k in range(8)]
    grid = grid_of(24, [*rings, (3, 9), (14, 20)])
    assert list(areas_of(grid, 3).values()) == [1] * 8 + [2] * 8 + [3] * 8


@pytest.mark.parametrize(("case", "count"), [("ieee14", 4), ("ieee118", 3), ("ieee118", 6)])
def test_no_more_tie_lines_than_the_shipped_partitions(case, count):
    grid = read_case(case)
    areas, shipped = (
        areas_of(grid, count),
        areas_of(grid, f"{case}_{count}"),
    )
    assert crossing(grid, areas).sum() <= crossing(grid, shipped).sum()
    assert sizes(areas)[-1] <= 1.2 * len(areas) / count
    assert areas == areas_of(grid, count)


def test_islands_share_the_areas_by_size_and_dark_buses_join_a_neighbour():
    lines = [(row, row + 1) for row in range(12) if row not in (7, 11)]
    grid = grid_of(13, lines, slacks=(0, 8), open_lines=[(11, 12)])
    assert list(areas_of(grid, 3).values()) == [1] * 4 + [2] * 4 + [3] * 5
    assert sizes(areas_of(grid, 1)) == [13]
    assert sizes(areas_of(grid, 13)) == [1] * 13


def test_thousands_of_buses(shared):
    grid = read_case(shared / "matpower" / "case2869pegase.m")
    areas = areas_of(grid, 16)
    assert pieces(grid, areas) == 16
    assert sizes(areas)[-1] < 1.25 * 2869 / 16


def test_by_bus_and_by_the_cases_column():
    grid = grid_of(3, [(0, 1), (1, 2)])
    assert areas_of(grid, "bus") == {0: 0, 10: 10, 20: 20}
    assert areas_of(grid, "Case") == {0: 0, 10: 1, 20: 0}


@pytest.mark.parametrize(
    ("areas", "cause"),
    [
        (0, "cannot make 0"),
        ("15", "has 14 buses"),
        ("buss", "did you mean `bus`"),
        ("absent.csv", "no such file"),
        ("ieee118_3", "ieee14 has no bus 15"),
    ],
)
def test_refusal(areas, cause):
    with pytest.raises(InputError, match=cause):
        areas_of(read_case("ieee14"), areas)
