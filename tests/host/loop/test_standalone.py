"""Nodes that find the switching for themselves, with the simulator as the plant and the judge.

The microgrid is  1 - 7 - 4 - 5 - 6 - 9 - 3  with  5 - 8 - 2.  Its generators are at 1, 2 and 3,
and each line's breaker is read at its from end: 4 for 4-5 and 4-7, 5 for 5-6 and 5-8.
"""

import numpy as np
import pytest

from flock_sim.network import build_network
from flock_sim.plant import generator_modes
from gridflock.files.loading import load_scenario
from gridflock.model.scenario import Scenario
from gridflock.solvers.optimizer import optimize_centrally
from tests.support.plants import raised
from tests.support.switchyard import run_standalone

SCAN_S = 20


def event(scan, do, bus=None, to=None, **keys):
    return {"at_s": scan * SCAN_S, "do": do, "bus": bus, "to": to, **keys}


@pytest.fixture
def play(tmp_path):
    def play(scans, *events, edit=str, float32=False, **keys):
        keys = {"case": "microgrid9a", "control": {"ramp": 1}} | keys
        scenario = Scenario(scan_s=SCAN_S, duration_s=scans * SCAN_S, event=events, **keys)
        return run_standalone(load_scenario(scenario), tmp_path, edit, float32)

    return play


def assert_at_the_optimum(yard, held=(), control="p"):
    grid, flow, _ = yard.truths[-1]
    stays, units = np.isin(grid.generators.bus, held), grid.generators
    low, high = (np.where(stays, flow.p_mw, limit) for limit in (units.p_min_mw, units.p_max_mw))
    best = optimize_centrally(grid.with_generators(p_min_mw=low, p_max_mw=high), control)
    assert flow.losses_mw == pytest.approx(best.losses_mw, rel=2e-3, abs=1e-6)


def assert_sees_the_switching(yard):
    last, grid = yard.snapshots[-1], yard.truths[-1].grid
    network = build_network(grid)
    assert last.grid.closed.tolist() == grid.closed.tolist()
    assert last.modes.tolist() == generator_modes(grid, network).tolist()
    assert np.isfinite(last.estimate.vm).tolist() == network.live.tolist()


@pytest.mark.parametrize("areas", ["bus", "2"])
@pytest.mark.parametrize(
    "events",
    [
        [event(1, "open-line", 4, 5)],  # an island with no slack of its own
        [event(1, "trip-generator", 1)],
        [event(1, "trip-generator", 3), event(1, "open-line", 5, 6)],  # three buses are dark
        [event(0, "trip-generator", 3), event(0, "open-line", 5, 6), event(2, "close-line", 5, 6)],
    ],
    ids=["island", "slack trips", "dark", "lit again"],
)
def test_switching_is_followed(play, areas, events):
    result, yard = play(6, *events, areas=areas)
    assert result.status == "ok" and not any(node.error for node in yard.snapshots[-1].nodes)
    assert_sees_the_switching(yard)
    assert_at_the_optimum(yard)


def test_a_breaker_is_learned_across_a_cut_link(play):
    events = event(0, "open-line", 4, 5), event(2, "close-line", 4, 5), event(4, "cut-link", 4, 5)
    result, yard = play(11, *events, event(8, "open-line", 5, 6))
    assert result.status == "ok"
    assert_sees_the_switching(yard)


def test_the_root_is_the_centre_and_keeps_the_scans(play):
    result, yard = play(5, float32=True, control={"ramp": 1, "control": "pq"})
    assert [node.node for node in yard.snapshots[-1].nodes if node.parent is None] == [5]
    assert raised(result) == [] and all(each.solve_s is not None for each in yard.snapshots)
    assert_at_the_optimum(yard, control="pq")


@pytest.mark.parametrize("dead", [[5], [2], [1], [4, 5]], ids=str)
def test_the_rest_dispatch_around_dead_nodes(play, dead):
    deaths = [event(2, "kill-node", bus) for bus in dead]
    result, yard = play(9, *deaths, event(4, "scale-load", 6, factor=0.3))
    assert result.status == "ok"
    assert any("nobody reads the breaker from bus" in alarm for alarm in result.alarms)
    assert_at_the_optimum(yard, held=[bus for bus in dead if bus != 1])


def test_a_minority_holds_its_generators(play):
    """The others may be alive, and each side would count on the other to stand still."""
    deaths = [event(2, "kill-node", bus) for bus in (1, 7, 4, 2, 8)]
    result, yard = play(11, *deaths, event(4, "scale-load", factor=0.5))
    assert result.status == "unsupported" and "half the nodes or more" in result.reason
    assert len({truth.grid.generators.p_mw[2] for truth in yard.truths[3:]}) == 1


def test_unmetered_loads_get_forecasts_and_a_silent_slack_gets_none(play):
    def edit(text):
        gone = "p,1,,", "q,1,,", "output-p,1,", "output-q,1,", "p,4,", "q,4,"
        return "".join(row for row in text.splitlines(True) if not row.startswith(gone))

    result, yard = play(4, event(0, "scale-load", 4, factor=0.8), edit=edit)
    assert result.status == "ok" and not result.bad_data
    assert_at_the_optimum(yard)


def test_a_grid_with_meters_only_at_its_generators_rests_on_forecasts(play):
    def edit(text):
        rows = text.splitlines(True)
        return "".join(rows[:2] + [row for row in rows[2:] if row.split(",")[1] in "123"])

    result, _ = play(3, edit=edit)
    assert result.status == "ok" and any("rests on forecasts" in text for text in result.alarms)


def test_the_forecast_follows_the_hosts_profile(play, tmp_path):
    """Nothing meters the loads, so only the forecast can tell the nodes how they are shared."""

    def edit(text):
        kinds = "kind,", "v,1,", "output-p,2,", "output-p,3,", "output-q,2,", "output-q,3,", "set-"
        return "".join(row for row in text.splitlines(True) if row.startswith(kinds))

    (tmp_path / "day.csv").write_text("time_s,mw\n0,10\n20,6\n43200,6\n86400,10\n")
    _, yard = play(4, edit=edit, load={"profile": str(tmp_path / "day.csv")})
    seen, true = (each.grid.buses.pd_mw[3] for each in (yard.snapshots[-1], yard.truths[-1]))
    assert true == pytest.approx(0.6 * 1.35) and seen == pytest.approx(true, rel=0.02)


def test_nodes_too_slow_for_their_scan_write_nothing_and_are_not_in_control(play):
    result, yard = play(22, network={"delay_ms": 2500}, control={"expiry_scans": 1})
    assert any("too old" in text for text in raised(result))
    assert result.status == "uncontrolled"
    assert {truth.grid.generators.p_mw[1].round(4) for truth in yard.truths} == {0.7097}
