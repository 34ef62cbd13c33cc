"""Secondary control and the dispatch on grids with droop, judged by the plant's own state."""

from pathlib import Path

import numpy as np
import pytest

from flock_node.droop.approach import Approach
from gridflock import Deployment, Scenario, run
from gridflock.files.cases import read_case
from gridflock.files.loading import load_scenario
from gridflock.loop.run import run_loaded
from gridflock.model.errors import InputError
from tests.support import dc
from tests.support.droop import STEP_S, above_optimum, after_a_step, errors_hz
from tests.support.optima import with_random_costs
from tests.support.story import Until
from tests.support.watching import Watcher, watch, watch_file

ALONE = {"optimizer": "none"}
VIRTUAL = Deployment(runtime="virtual")
EXAMPLE = Path(__file__).parents[3] / "examples" / "local_integral.py"


def shares(before, after):
    """Each source's part of a step, over its rating."""
    moved = (after.flow.p_mw - before.flow.p_mw) / before.grid.generators.p_max_mw
    return moved[before.grid.droop.forms & (before.grid.generators.p_max_mw > 0)]


def spread(values):
    return np.ptp(values) / abs(np.mean(values))


def on_grid(grid, *events, **keys):
    listed = [{"at_s": at_s, "do": do, **more} for at_s, do, more in events]
    watcher, scenario = Watcher(), Scenario(case=grid.name, event=listed, **keys)
    return run_loaded(load_scenario(scenario, grid), None, VIRTUAL, [watcher]), watcher.snapshots


@pytest.mark.parametrize(
    ("events", "keys"),
    [
        ([], {"float32": True}),
        ([], {"network": {"loss": 0.2}}),
        ([(3, "kill-node", {"bus": 5})], {}),
        ([(STEP_S, "kill-node", {"bus": 7})], {"network": {"loss": 0.2}}),
    ],
)
def test_a_step_is_answered_by_droop_then_secondary_control_then_dispatch(events, keys):
    result, _, after = after_a_step(*events, **keys)
    errors = errors_hz(after)
    assert errors[0] == pytest.approx(50 * 0.02 * 1.37 / 12, abs=0.005)  # 1.37 MW of 12 MW
    assert errors[10:].max() < 0.01
    assert above_optimum(after[-1]) < 0.002
    assert result.status == "ok"


def test_the_step_is_not_answered_twice():
    _, _, after = after_a_step(scans=8, meters={"noise": 0})
    assert max(each.record.summary.frequency_hz for each in after) < 50.002


@pytest.mark.parametrize("keys", [{"network": {"loss": 0.2}}, {"network": {"delay_ms": 150}}])
def test_with_no_dispatch_the_sources_share_by_their_ratings(keys):
    grid = read_case("microgrid9a").with_generators(p_max_mw=np.array([6.0, 3.0, 1.5]))
    step = STEP_S, "scale-load", {"factor": 1.3}
    _, seen = on_grid(grid, step, duration_s=24, droop={}, control=ALONE, **keys)
    assert spread(shares(seen[STEP_S - 1], seen[-1])) < 0.01
    assert errors_hz(seen[-1:]) < 0.01


def test_sources_that_hear_only_the_next_one_agree_too():
    _, before, after = after_a_step(case="ieee14", factor=1.2, control=ALONE)
    assert spread(shares(before, after[-1])) < 0.01


def test_with_no_secondary_control_the_frequency_stays_low():
    _, _, after = after_a_step(scans=4, control=ALONE | {"secondary": "none"})
    assert errors_hz(after).min() > 0.11


def test_it_needs_no_tree(monkeypatch):
    def never_ends(net):
        while True:
            yield True

    monkeypatch.setattr("flock_node.member.elect_centre", never_ends)
    result, before, after = after_a_step(scans=10)
    assert result.status != "ok"
    assert errors_hz(after)[-1] < 0.01
    assert spread(shares(before, after[-1])) < 0.01


@pytest.mark.parametrize("died_s", [4, 14])
def test_a_node_that_restarts_takes_its_share(died_s):
    events = (died_s, "kill-node", {"bus": 2}), (16, "start-node", {"bus": 2})
    _, before, after = after_a_step(*events, control=ALONE)
    assert spread(shares(before, after[-1])) < 0.01


def test_a_reset_puts_the_first_set_points_back_for_good():
    events = (8, "set-method", ALONE), (12, "reset", {}), (12, "set-method", ALONE)
    _, seen = watch("microgrid9a", (4, "scale-load", {"factor": 1.3}), *events, droop={})
    assert seen[-1].flow.p_mw == pytest.approx(seen[0].flow.p_mw, abs=0.01)
    assert errors_hz(seen[12:]).max() < 0.01


def test_no_meter_is_blamed_for_a_frequency_far_from_nominal():
    off = ALONE | {"secondary": "none"}
    keys = {"case": "ieee14", "factor": 0.5, "droop": {"p_percent": 10}, "control": off}
    result, _, after = after_a_step(scans=2, **keys)
    assert errors_hz(after).min() > 0.8
    assert (result.status, result.bad_data) == ("ok", [])


def test_the_dispatch_goes_round_a_dead_reference():
    result, before, after = after_a_step((0, "kill-node", {"bus": 1}))
    held_mw, units = after[-1].flow.p_mw[0], after[-1].grid.generators
    assert held_mw == pytest.approx(before.flow.p_mw[0], rel=0.01)
    pinned = after[-1].grid.with_generators(
        p_min_mw=np.array([held_mw, 0, 0]), p_max_mw=np.array([held_mw, *units.p_max_mw[1:]])
    )
    assert above_optimum(after[-1], grid=pinned) < 0.002
    assert result.status == "ok"


def test_the_others_take_over_from_a_source_at_its_rating_and_give_back_at_once():
    back = 20, "scale-load", {"factor": 1}
    _, before, after = after_a_step(back, factor=1.8, scans=24, control=ALONE)
    assert max(each.flow.p_mw[0] for each in after) == pytest.approx(4, abs=1e-9)
    assert errors_hz(after)[[9, -1]].max() < 0.01
    assert after[-1].flow.p_mw == pytest.approx(before.flow.p_mw, abs=0.005)


def test_an_island_that_is_short_of_generation_sheds_load_and_lives():
    trips = [(STEP_S, "trip-generator", {"bus": bus}) for bus in (1, 2)]
    again = 18, "connect-generator", {"bus": 1}
    result, _, after = after_a_step(*trips, again, factor=1, scans=26)
    assert max(each.flow.p_mw.max() for each in after) <= 4
    assert 0.4 < after[11].record.summary.unserved_mw < 1 and errors_hz(after)[11] < 0.01
    assert (result.status, result.scans[-1].unserved_mw) == ("ok", 0)


def test_each_island_of_one_tree_restores_its_own_frequency():
    split = STEP_S, "open-line", {"bus": 4, "to": 5}
    for control in ALONE, {}:
        _, _, after = after_a_step(split, factor=1, scans=12, areas="1", control=control)
        assert np.ptp(after[0].flow.frequency_hz) > 0.02
        assert after[-1].flow.frequency_hz == pytest.approx(50, abs=0.01)


def test_the_mean_voltage_comes_back_and_the_vars_are_shared():
    _, seen = watch("microgrid4", duration_s=24, control=ALONE)
    last = seen[-1]
    vm = np.abs(last.flow.voltage[last.grid.generator_rows])
    assert vm.mean() == pytest.approx(1, abs=5e-4)
    assert spread(last.flow.q_mvar * [1.3, 1.3, 1.5, 1.5]) < 0.01


def test_dc_sources_share_by_their_ratings_whatever_the_wires(tmp_path):
    case, keys = dc.write(tmp_path, dc.MESH), {"droop": {"p_percent": 4}, "meters": {"noise": 0}}
    _, before, after = after_a_step(case=case, control=ALONE, **keys)
    assert spread(shares(before, after[0])) > 0.05 > 0.01 > spread(shares(before, after[-1]))
    volts = 48 * np.abs(after[-1].flow.voltage[[0, 2, 4]])
    assert volts.mean() == pytest.approx(np.mean([47.8, 48, 47.7]), abs=0.005)


def test_cost_moves_every_source():
    grid = with_random_costs(read_case("microgrid9a"), 3)
    result, seen = on_grid(grid, duration_s=14, droop={}, control={"objective": "cost"})
    _, with_slack = on_grid(grid, duration_s=14, control={"objective": "cost"})
    assert seen[-1].flow.p_mw == pytest.approx(with_slack[-1].flow.p_mw, abs=0.05)
    assert result.status == "ok" and errors_hz(seen[-1:]) < 0.01


def test_an_island_with_two_slack_buses_is_dispatched():
    grid = read_case("microgrid9a")
    two = grid.with_buses(type=np.array([3, 3, 2, 1, 1, 1, 1, 1, 1]))
    result, _ = on_grid(two, duration_s=10, droop={})
    assert (result.status, result.losses_mw) == ("ok", pytest.approx(0.0882, abs=2e-4))


def test_a_method_that_leaves_the_reference_alone_works():
    _, _, after = after_a_step(scans=12, control={"optimizer": "tracing"})
    assert errors_hz(after)[-1] < 0.01 and above_optimum(after[-1]) < 0.01


def test_the_breaker_closes_once_the_nodes_have_matched_the_utility():
    result, seen = watch_file("islanding")
    closed = [bool(each.grid.closed[-1]) for each in seen]
    at = closed.index(True, 7)
    assert 44 < at < 62 and all(closed[at:])
    assert abs(seen[at].flow.p_mw[-1]) < 0.3 * seen[at].record.summary.load_mw
    assert result.status == "ok"


def test_a_reading_that_is_a_long_scan_old_still_leads_the_short_way():
    line = {"bus": 9, "to": 2}
    events = [(6, "open-line", line), (18, "scale-load", {"factor": 1.3})]
    events += [(30, "trip-generator", {"bus": 5}), (45, "close-line", line)]
    _, seen = watch("microgrid4_utility", *events, scan_s=5, duration_s=45 + 12 * 5)
    assert not seen[9].grid.closed.all() and seen[-1].grid.closed.all()


def test_only_an_angle_that_stands_still_is_closed_the_long_way():
    wandering, still = Approach(5, 0), Approach(5, 0)
    for scan, angle in enumerate([0.3, 0.2, 0.35, 0.5, 0.3, 0.25, 0.4, 0.3], 1):
        assert wandering.angle_to_close(scan, angle) == angle
    told = [still.angle_to_close(scan, 1.0) for scan in range(1, 7)]
    assert (told[0], told[-1]) == (1, pytest.approx(1 - 2 * np.pi))


def test_it_stays_open_with_no_secondary_control():
    events = (2, "trip-generator", {"bus": 1}), (4, "connect-generator", {"bus": 1})
    keys = {"droop": {"utility": 1}, "duration_s": 32}
    result, seen = watch("microgrid9a", *events, control=ALONE | {"secondary": "none"}, **keys)
    assert not seen[-1].grid.running[0] and "synchronise" in " ".join(result.alarms)
    _, seen = watch("microgrid9a", *events, control=ALONE, **keys)
    assert seen[-1].flow.p_mw == pytest.approx(seen[0].flow.p_mw, abs=0.01)


def test_nor_does_it_close_on_a_voltage_that_the_sources_cannot_reach():
    line = {"bus": 1, "to": 7}
    events = (1, "open-line", line), (1, "scale-load", {"factor": 1.3}), (2, "close-line", line)
    result, seen = watch("microgrid9a", *events, droop={"utility": 1}, duration_s=24, control=ALONE)
    assert not seen[-1].grid.closed.all() and "cannot reach" in " ".join(result.alarms)
    assert max(scan.max_vm for scan in result.scans) <= 1.12 + 1e-9


def test_a_missing_node_at_the_breaker_is_named():
    events = [(at_s, f"{do}-generator", {"bus": 1}) for at_s, do in ((1, "trip"), (3, "connect"))]
    dead = 2, "kill-node", {"bus": 1}
    result, _ = watch("microgrid9a", *events, dead, droop={"utility": 1}, duration_s=8)
    assert "cannot synchronise without node 1" in " ".join(result.alarms)


def test_a_utility_behind_an_open_line_breaks_no_limit():
    grid = read_case("microgrid9a").with_generators(p_min_mw=np.array([0.5, 0, 0]))
    opening = 1, "open-line", {"bus": 1, "to": 7}
    result, _ = on_grid(grid, opening, droop={"utility": 1}, areas="1", duration_s=8)
    assert (result.status, result.alarms) == ("ok", [])


def test_a_run_starts_in_balance_with_the_sun_that_there_is():
    sun = [{"of": "generation", "bus": 3, "file": "solar_day"}]
    _, seen = watch("microgrid9a", droop={}, profile=sun, duration_s=1)
    assert seen[0].flow.p_mw[2] < 2 and errors_hz(seen) < 1e-6


def step_with(method, duration_s=12):
    step = {"at_s": 3, "do": "scale-load", "factor": 1.3}
    scenario = Scenario(case="microgrid9a", droop={}, event=[step], duration_s=duration_s)
    return watch_file(scenario, secondary=str(method), optimizer="none")


def test_a_user_s_own_secondary_control():
    result, seen = step_with(EXAMPLE)
    assert result.status == "ok" and errors_hz(seen)[3] > 0.1 > 0.01 > errors_hz(seen)[-1]


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        ("yield []; source.frequency_offset_hz = float('nan')", "unsafe", "not a finite number"),
        ("yield []; source.vm_offset = None", "uncontrolled", "set the offsets to numbers"),
        ("yield [1 / 0]", "uncontrolled", "ZeroDivisionError: division by zero (mine.py, line 2"),
        ("source.vm_offset = None; yield []", "uncontrolled", "set the offsets to numbers"),
        ("yield 'hello'", "uncontrolled", "must yield a list"),
        ("return", "uncontrolled", "must yield a list"),
        ("yield []; yield []", "uncontrolled", "only once"),
    ],
)
def test_its_mistakes_move_nothing_and_are_named(tmp_path, body, status, words):
    (tmp_path / "mine.py").write_text(f"def control(source):\n    {body}\n")
    result, seen = step_with(tmp_path / "mine.py")
    assert (result.status, words in result.reason) == (status, True)
    assert seen[-1].grid.generators.p_mw == pytest.approx(seen[0].grid.generators.p_mw)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("source.base = None; yield []", "does not bring the frequency back"),
        ("yield []; source.frequency_offset_hz -= 2.5 * source.frequency_error_hz", "frequency"),
        ("yield []; source.vm_offset -= 0.1", "has driven the voltage at bus"),
    ],
)
def test_one_that_runs_away_is_not_in_control(tmp_path, body, words):
    (tmp_path / "mine.py").write_text(f"def control(source):\n    {body}\n")
    result, _ = step_with(tmp_path / "mine.py", 18)
    assert (result.status, words in result.reason) == ("uncontrolled", True)


def test_it_cannot_take_a_set_point_beyond_the_limits(tmp_path):
    body = "yield []; source.frequency_offset_hz = source.vm_offset = 1e9"
    (tmp_path / "mine.py").write_text(f"def control(source):\n    {body}\n")
    units = step_with(tmp_path / "mine.py")[1][-1].grid.generators
    assert (units.p_mw.tolist(), units.vm.tolist()) == ([4] * 3, [1.12] * 3)


def test_an_unknown_method_is_named():
    with pytest.raises(InputError, match="use one of consensus, none"):
        run("microgrid4", secondary="concensus", deployment=VIRTUAL)


def test_a_secondary_control_needs_droop():
    with pytest.raises(InputError, match="needs a grid with droop"):
        run("microgrid9a", secondary=str(EXAMPLE), deployment=VIRTUAL)


def test_under_micropython_with_frames_lost():
    events = [{"at_s": 3, "do": "scale-load", "factor": 1.3}]
    scenario = Scenario(
        case="microgrid9a", areas="3", scan_s=0.5, duration_s=120, droop={}, event=events,
        network={"loss": 0.2},
    )  # fmt: skip

    def has_recovered(scan):
        losses_mw = scan.flow.losses_mw
        return errors_hz([scan]) < 0.01 and losses_mw == pytest.approx(0.15323, rel=0.002)

    until = Until(has_recovered, scans=8)
    result = run(scenario, deployment=Deployment(runtime="micropython"), observers=[until])
    assert result.interrupted and min(scan.frequency_hz for scan in result.scans) < 49.92
