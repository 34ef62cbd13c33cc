"""Consensus and ADMM against the reference estimates, and against the papers' counts."""

import json
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest

from bench.grids import random_grid
from flock_sim.powerflow import solve_flow
from gridflock.cluster.layout import Layout
from gridflock.files.areas import choose_areas
from gridflock.files.cases import read_case
from gridflock.files.measurements import read_measurements
from gridflock.model.deployment import Deployment
from gridflock.model.errors import InputError
from gridflock.model.results import MeterName
from gridflock.model.scenario import Network
from gridflock.studies.estimate import estimate, gather_readings
from gridflock.studies.graph import check_graph
from tests.support.metering import every_reading, with_noise
from tests.support.micropython import ROOT, micropython
from tests.support.watching import watch

DATA = ROOT / "tests" / "data"
CASES = {
    "ieee14_xia": ("ieee14_xia", "ieee14_4"),
    "ieee14_84": ("ieee14", "ieee14_4"),
    "ieee14_84_one_bad": ("ieee14", "ieee14_4"),
    "ieee118_389": ("ieee118", "ieee118_6"),
}
both = pytest.mark.parametrize("method", ["consensus", "admm"])

# How near each comes with the stop beside it.
NEAR = {"consensus": (None, 1e-6), "admm": (1e-6, 5e-4)}


@cache
def solve(name, method, **options):
    case, areas = CASES[name]
    file = DATA / "measurements" / f"{name}.csv"
    return estimate(case, file, method=method, areas=areas, trace=True, **options)


def reference(name):
    buses = json.loads((DATA / "expected" / f"estimate_{name}.json").read_text())["buses"]
    return np.array([(bus["vm"], np.radians(bus["va_deg"])) for bus in buses])


def state(result):
    assert result.status == "ok", result.reason
    return np.array([(bus.vm, np.radians(bus.va_deg)) for bus in result.buses])


def assert_as_central(method, grid, readings, areas):
    tol, near = NEAR[method]
    ours = estimate(grid, readings, method=method, areas=areas, tol=tol)
    assert state(ours) == pytest.approx(state(estimate(grid, readings, method="central")), abs=near)


@pytest.mark.parametrize(("name", "papers"), [("ieee14_xia", 8), ("ieee118_389", 12)])
def test_consensus_gives_the_reference_within_the_papers_iterations(name, papers):
    result = solve(name, "consensus")
    assert state(result) == pytest.approx(reference(name), abs=1e-6)
    assert result.iterations <= papers


@pytest.mark.parametrize("graph", ["tree", "3-1, 3-9, 9-6"])
def test_a_thinner_graph_changes_only_the_inner_rounds(graph):
    ring, thin = solve("ieee14_xia", "consensus"), solve("ieee14_xia", "consensus", graph=graph)
    assert state(thin) == pytest.approx(state(ring), abs=1e-8)
    assert (thin.iterations, thin.reason) == (ring.iterations, "")
    assert thin.traces["inner rounds"][1][0][1] > 2 * ring.traces["inner rounds"][1][0][1]


def test_a_looser_inner_stop_gives_the_reference_in_fewer_rounds():
    files = "ieee14_xia", DATA / "measurements" / "ieee14_xia.csv"
    loose = estimate(*files, method="consensus", areas="ieee14_4", params={"epsilon": 0.01})
    assert state(loose) == pytest.approx(reference("ieee14_xia"), abs=1e-6)
    assert loose.traffic.rounds < solve("ieee14_xia", "consensus").traffic.rounds


@pytest.mark.parametrize("epsilon", [0, 1, "small"])
def test_an_inner_stop_that_is_no_share_is_refused(epsilon):
    result = estimate("ieee14", method="consensus", areas=2, params={"epsilon": epsilon})
    assert result.status == "unsupported"
    assert "between 0 and 1" in result.reason


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        ("ring", "is ties, tree, or pairs"),
        ("1-3,", "is ties, tree, or pairs"),
        ("1-9", "no line joins nodes 1 and 9.*1-3,1-6,3-9,6-9"),
        ("1-2", "no line joins nodes 1 and 2"),
        ("1-3,6-9", "no way from node 1 to node 6"),
    ],
)
def test_a_graph_must_follow_lines_and_join_all_nodes(graph, message):
    grid = read_case("ieee14")
    with pytest.raises(InputError, match=message):
        check_graph(graph, Layout(grid, choose_areas(grid, "ieee14_4"), []))


def test_consensus_refuses_a_grid_of_too_many_nodes():
    result = estimate("feeder33", method="consensus")
    assert (result.status, result.buses) == ("unsupported", [])
    assert "--areas" in result.reason


def test_admm_meets_the_papers_stop_within_its_iterations():
    result = solve("ieee14_84", "admm")
    assert result.iterations <= 63
    assert state(result) == pytest.approx(reference("ieee14_84"), abs=5e-3)
    assert result.objective > 62.24  # no single state lies below the central minimum
    assert "stopped at J = 165, where one more step would give 62.2" in result.reason


@pytest.mark.parametrize(("case", "areas"), [("microgrid9a", 3), ("ieee14", 2)])
def test_admm_that_has_to_go_on_ends_at_the_least_j(case, areas):
    """Its first stop leaves J at many times the least, because zero injections are so exact."""
    result = estimate(case, method="admm", areas=areas)
    assert (result.status, result.reason) == ("ok", "")
    assert result.objective < 1.3 * estimate(case, method="central").objective


def test_admm_that_is_still_far_off_at_its_tightest_stop_has_not_converged():
    result = estimate("microgrid9a", method="admm", areas=3, tol=100)
    assert (result.status, result.buses) == ("not converged", [])
    assert result.reason.endswith("try the sweep")


@pytest.mark.parametrize("penalty", [2500, 8e5])
def test_admm_with_a_tight_stop_gives_the_reference(penalty):
    result = solve("ieee14_84", "admm", penalty=penalty, tol=1e-7)
    assert state(result) == pytest.approx(reference("ieee14_84"), abs=1e-4)


def test_each_penalty_doubles_or_halves_unless_it_is_fixed():
    penalties = solve("ieee14_84", "admm").traces["penalty"].values()
    assert {b[1] / a[1] for node in penalties for a, b in pairwise(node)} == {0.5, 1, 2}
    assert len({node[-1][1] for node in penalties}) > 1
    fixed = solve("ieee14_84", "admm", penalty=5e4, fixed_penalty=True).traces["penalty"]
    assert {penalty for node in fixed.values() for _, penalty in node} == {5e4}


def test_admm_stops_with_no_round_of_its_own():
    result = solve("ieee14_84", "admm")
    assert result.traffic.rounds == result.iterations + 1  # the first settles the overlap
    assert result.traffic.messages == 8 * result.traffic.rounds


@both
def test_a_bad_network_changes_nothing(method):
    clean = solve("ieee14_xia", method)
    bad = solve("ieee14_xia", method, network=Network(loss=0.3, duplicate=0.1, jitter_ms=20))
    assert state(bad) == pytest.approx(state(clean), abs=1e-7)
    assert bad.iterations == clean.iterations
    assert bad.traffic.messages > clean.traffic.messages


@both
def test_real_micropython_over_mqtt_gives_the_same(method):
    micropython()
    real = solve("ieee14_xia", method, deployment=Deployment(runtime="micropython"))
    assert state(real) == pytest.approx(state(solve("ieee14_xia", method)), abs=1e-7)


@both
def test_single_precision_gives_the_same(method):
    single = solve("ieee14_xia", method, deployment=Deployment(float32=True))
    assert state(single) == pytest.approx(state(solve("ieee14_xia", method)), abs=1e-5)


@both
@pytest.mark.parametrize(
    "keep",
    [
        lambda r: True,
        lambda r: r.kind in ("v", "angle"),
        lambda r: (r.kind in ("p", "q") and r.to is None) or (r.kind, r.bus) == ("v", 1),
    ],
    ids=["all five kinds", "none crosses a border", "no area sees itself"],
)
def test_any_observable_set_of_readings_will_do(method, keep):
    grid = read_case("microgrid9a")
    readings, _ = every_reading(grid, ("v", "p", "q", "i", "angle"))
    noisy = with_noise(readings, np.random.default_rng(1))
    assert_as_central(method, grid, [r for r in noisy if keep(r)], 3)


@both
@pytest.mark.parametrize("areas", [1, 2, "bus"])
def test_islands_with_phase_shifters_in_any_areas(method, areas):
    grid = read_case("microgrid9a").with_branches(
        in_service=np.array([0, 1, 1, 0, 0, 1, 1, 1], dtype=bool),
        shift_deg=np.array([0, 0, 0, 0, 0, 150, -30, 10.0]),
    )
    readings, _ = every_reading(grid, ("v", "p", "q"))
    assert_as_central(method, grid, with_noise(readings, np.random.default_rng(2)), areas)


@pytest.mark.parametrize("seed", range(4))
def test_consensus_agrees_with_the_central_method_on_random_grids(seed):
    grid, random = random_grid(8 + 2 * seed, seed, loops=seed), np.random.default_rng(seed)
    readings = gather_readings(grid, None, 0.01, seed)
    thinned = [r for r in readings if r.to is None or random.random() < 0.3]
    assert_as_central("consensus", grid, thinned, 2 + seed % 2)


@both
def test_the_false_meter_is_named_and_left_out(method):
    result = solve("ieee14_84_one_bad", method, remove_bad_data=True)
    assert result.bad_data == [MeterName("p", 2, 4)]
    assert result.consistent
    true_vm = np.abs(solve_flow(read_case("ieee14")).voltage)
    assert state(result)[:, 0] == pytest.approx(true_vm, abs=5e-3)


@both
def test_readings_that_fit_no_state_give_neither_a_state_nor_a_verdict(method):
    grid = read_case("ieee14_xia")
    readings = read_measurements(DATA / "measurements" / "ieee14_xia.csv", grid)
    wild = [replace(r, value=1000 * r.value) if r.kind == "p" else r for r in readings]
    result = estimate(grid, wild, method=method, areas="ieee14_4")
    assert (result.status, result.buses, result.bad_data) == ("not converged", [], [])
    assert method in result.reason.lower()


@both
def test_a_run_starts_warm_and_outlives_a_node(method):
    control = {"estimator": method, "optimizer": "none"}
    kill = 3, "kill-node", {"bus": 3}
    _, scans = watch("microgrid9a", kill, areas="3", duration_s=6, control=control)
    assert 0 < scans[2].estimate_iterations < scans[0].estimate_iterations / 2
    assert [node.up for node in scans[-1].nodes].count(False) == 1
    assert scans[-1].estimate_iterations and scans[-1].max_vm_error < 0.01
