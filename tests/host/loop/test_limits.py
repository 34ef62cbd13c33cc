"""Limits in the closed loop: kept through noise, and broken least where they must be."""

from dataclasses import replace

import numpy as np
import pytest

from flock_sim.costs import Cost
from flock_sim.limits import limits_beyond, worst_violation
from gridflock import Deployment, Scenario, read_case
from gridflock.files.loading import load_scenario
from gridflock.loop.run import run_loaded
from gridflock.solvers.optimizer import optimize_centrally
from tests.support.watching import Watcher, watch, watch_file, write_method


def watch_grid(grid, **keys):
    watcher, loaded = Watcher(), load_scenario(Scenario(case=grid.name, areas="1", **keys), grid)
    return run_loaded(loaded, None, Deployment(runtime="virtual"), [watcher]), watcher.snapshots


def violations(scan):
    return {(n.kind, n.bus, n.to): n.excess_pu for n in limits_beyond(scan.grid, scan.flow, 0)}


def binding(name):
    """The microgrid, with one limit between its start and its free optimum."""
    grid = read_case("microgrid9a")
    return {
        "line": read_case("microgrid9_limits"),
        "slack": grid.with_generators(p_min_mw=np.array([2.2, 0, 0])),
        "voltage": grid.with_buses(vm_max=np.where(grid.buses.number == 9, 1.078, 1.2)),
    }[name]


@pytest.mark.parametrize("noise", [0.002, 0.01])
@pytest.mark.parametrize("name", ["line", "slack", "voltage"])
def test_noise_does_not_push_a_binding_limit_over(name, noise):
    grid = binding(name)
    best = optimize_centrally(grid)
    assert best.binding
    for seed in range(3):
        result, scans = watch_grid(grid, duration_s=16, seed=seed, meters={"noise": noise})
        assert [worst_violation(s.grid, s.flow, 1e-4) for s in scans[4:]] == [None] * 12
        assert result.losses_mw < best.losses_mw * (1 + 6 * noise)


@pytest.mark.parametrize(
    ("objective", "room_mw", "seed"), [("cost", 0.02, 1), ("cost", 0.04, 1), ("losses", 0.012, 4)]
)
def test_limits_with_no_room_for_whole_margins_keep_what_they_can(objective, room_mw, seed):
    """The slack must give 1.792 MW or more, and its margin at 1 % noise is about 0.06 MW."""
    costs = Cost.polynomial(0, 99), Cost.polynomial(0, 21.5, 7), Cost.polynomial(0, 33.75, 9)
    grid = replace(binding("line"), costs=costs)
    least_mw = optimize_centrally(grid, "p", "cost").p_mw[0]
    grid = grid.with_generators(p_max_mw=np.array([least_mw + room_mw, 4, 1.2]))
    keys = {"meters": {"noise": 0.01}, "control": {"objective": objective}}
    _, scans = watch_grid(grid, duration_s=16, seed=seed, **keys)
    assert [worst_violation(s.grid, s.flow, 1e-4) for s in scans[6:]] == [None] * 10
    assert not any("converge" in alarm for scan in scans for alarm in scan.alarms)


def test_exact_meters_cost_no_margin():
    result, _ = watch_grid(binding("line"), duration_s=8, meters={"noise": 0})
    assert result.losses_mw == pytest.approx(0.091056, rel=1e-4)  # IPOPT's


def test_an_infeasible_grid_moves_to_what_breaks_its_limits_least(data):
    result, scans = watch_file(data / "scenarios" / "infeasible.toml")
    lowest = [scan.min_vm for scan in result.scans]
    # Every generator is then at its Pmax, which is the most that any dispatch can do.
    assert [unit.p_mw for unit in result.generators[1:]] == pytest.approx([1, 0.8, 1.5], abs=1e-3)
    assert (lowest[0], lowest[-1]) == pytest.approx((0.872, 0.943), abs=5e-4)
    assert result.losses_mw == pytest.approx(0.180, abs=5e-4)
    assert min(np.diff(lowest)) > -1e-5
    assert "no dispatch keeps the voltage limit Vmin at bus 33 (0.95 p.u.)" in result.alarms
    assert not any("holding" in alarm for scan in scans for alarm in scan.alarms)


@pytest.mark.parametrize("control", ["p", "pq"])
def test_one_violation_is_not_eased_by_making_another_worse(control):
    """More from bus 2 would ease the slack's overload, but its line is at its rating."""
    events = [{"at_s": 5, "do": "scale-load", "factor": 1.7}]
    keys = {"meters": {"noise": 0}, "control": {"control": control}, "event": events}
    result, scans = watch_grid(binding("line"), duration_s=12, **keys)
    first = violations(scans[5])
    assert first["p", 1, None] > 1
    for scan in scans[6:]:
        assert all(now < first.get(limit, 0) + 1e-3 for limit, now in violations(scan).items())
        assert any("breaks the limits least" in alarm for alarm in scan.alarms)
    assert result.status == "ok" and result.scans[-1].overload_mw > 1


def test_the_optimum_returns_when_the_load_does():
    events = (5, "scale-load", {"factor": 2}), (8, "scale-load", {"factor": 0.5})
    result, scans = watch("microgrid9_limits", *events, duration_s=14)
    assert not scans[4].alarms and any("no dispatch keeps" in text for text in scans[7].alarms)
    assert not result.alarms
    assert result.losses_mw < optimize_centrally(scans[-1].grid).losses_mw * 1.001


def test_a_voltage_that_no_dispatch_can_move_does_not_stop_the_rest():
    result, scans = watch_grid(read_case("ieee14"), duration_s=8)
    assert ("q", 1, None) in violations(scans[0])
    assert {kind for kind, _, _ in violations(scans[-1])} == {"v"}
    assert any("held at 1.09" in alarm for alarm in result.alarms)


@pytest.mark.parametrize(("factor", "moves"), [(1, False), (2, True)])
def test_a_method_that_gives_up_is_relieved_only_of_a_broken_limit(tmp_path, factor, moves):
    method = write_method(tmp_path, "g.target = 0, g.q, g.vm; status = INFEASIBLE")
    scenario = Scenario(case="microgrid9a", event=[{"do": "scale-load", "factor": factor}])
    result, _ = watch_file(scenario, areas=1, duration_s=6, optimizer=method)
    assert (result.generators[1].p_mw > 2) == moves
    assert result.generators[1].p_mw >= 0.7097 and result.scans[-1].overload_mw == 0


def test_a_collapse_sheds_load_until_the_dispatch_has_caught_up(data):
    result, scans = watch_file(data / "scenarios" / "collapse.toml")
    unserved = [scan.unserved_mw for scan in result.scans]
    assert unserved[11] == 0 and unserved[12] > unserved[13] and not any(unserved[16:])
    assert scans[12].record.summary.load_mw + unserved[12] == pytest.approx(2 * 4.35)
    assert any("load is shed" in alarm for alarm in scans[12].alarms)
    assert (result.status, result.alarms) == ("ok", [])
    assert result.losses_mw == pytest.approx(0.394, abs=1e-3)


def test_a_narrow_range_does_not_slow_the_way_back_into_it():
    grid = read_case("microgrid9a")  # its slack starts at 3.12 MW
    grid = grid.with_generators(p_min_mw=np.array([1.5, 0, 0]), p_max_mw=np.array([1.6, 4, 4]))
    _, scans = watch_grid(grid, duration_s=3, meters={"noise": 0})
    assert violations(scans[0]) and not violations(scans[2])
