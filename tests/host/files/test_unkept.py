"""What a MATPOWER case asks of a dispatch beyond the limits that are kept."""

from math import inf

import pytest

from gridflock.files.cases import builtin_cases, read_case

GEN = [1, 0, 0, 9, -9, 1, 10, 1, 9, 0]
BRANCH = [1, 2, 0.01, 0.1, 0, 0, 0, 0, 0, 0, 1]


def case(gen=GEN, branch=BRANCH, **more):
    buses = [[bus, kind, 1, 0, 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9] for bus, kind in ((1, 3), (2, 1))]
    tables = {"baseMVA": 10, "bus": buses, "gen": [gen], "branch": [branch]}
    return read_case(tables | {"version": "2"} | more)


@pytest.mark.parametrize(
    ("given", "limits"),
    [((0, 0), None), ((-360, 360), None), ((0, 30), (0, 30)), ((-360, 5), (-inf, 5))],
)
def test_angle_limits_as_matpower_means_them(given, limits):
    assert case(branch=[*BRANCH, *given]).angle_limits == (((0, *limits),) if limits else ())


def test_version_1_has_results_in_those_columns():
    grid = case([*GEN, 3, 0, 0, 0], [*BRANCH, 5, 1, -5, -1], version="1")
    assert (grid.angle_limits, grid.unkept) == ((), ())


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"gen": [*GEN, 0, 9, -9, 9, -3, 3]}, "capability curve"),
        ({"gen": [*GEN, *[0] * 7, 2]}, "ramp rates"),
        ({"gen": [1, -1, 0, 0, -1, 1, 10, 1, 0, -2]}, "dispatchable load"),
        ({"branch": [1, 2, 0.01, 0.1, 0, 0, 5, 0, 0, 0, 1]}, "rateB"),
        ({"branch": [1, 2, 0.01, 0.1, 0, 5, 6, 4, 0, 0, 1]}, "rateC"),
        ({"reserves": {"req": 1}}, "reserve"),
    ],
)
def test_each_is_named(change, named):
    (text,) = case(**change).unkept
    assert named in text


def test_the_builtin_cases_have_nothing_to_warn_of():
    grids = map(read_case, builtin_cases())
    assert [grid.name for grid in grids if grid.unkept or grid.angle_limits] == []
