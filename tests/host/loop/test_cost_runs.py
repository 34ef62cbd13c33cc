"""Cost in the closed loop, with profiles and batteries."""

from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from scipy.optimize import brentq

from bench import batteries
from flock_protocol import host_cpython
from flock_protocol.status import Status
from flock_sim.costs import Cost
from flock_sim.powerflow import solve_flow
from gridflock import Deployment, Event, InputError, Scenario, read_case
from gridflock.cluster import cluster
from gridflock.files.loading import load_scenario
from gridflock.loop.run import run_loaded
from gridflock.runtimes.virtual import VirtualRuntime
from gridflock.solvers.optimizer import optimize_centrally
from tests.support.micropython import micropython
from tests.support.story import Until, is_in_control
from tests.support.watching import Watcher, watch, watch_file

COSTS = Cost.polynomial(0, 41.25), Cost.polynomial(0, 21.5, 7), Cost.polynomial(0, 33.75, 9)
BY_COST = {"objective": "cost"}
BATTERY = batteries.BATTERY | {"bus": 5}
SMALL_FEEDER = Path(__file__).parents[2] / "data/faults/cost_product.m"  # three buses in a row
TARIFFS = batteries.tariffs()


def priced():
    return replace(read_case("microgrid9a"), costs=COSTS)


def watch_grid(scenario, grid=None, observers=(), **deployment):
    watcher, deployment = Watcher(), Deployment(**{"runtime": "virtual"} | deployment)
    loaded = load_scenario(scenario, grid or priced())
    return run_loaded(loaded, None, deployment, [watcher, *observers]), watcher.snapshots


def at(at_s, do, **keys):
    return Event(at_s=at_s, do=do, **keys)


def profile(folder, of, bus, *values):
    path = folder / f"{of}{bus}.csv"
    path.write_text("time,x\n" + "".join(f"{h:02}:00,{v}\n" for h, v in enumerate(values)))
    return {"of": of, "bus": bus, "file": str(path)}


def test_a_run_follows_the_least_cost_and_a_missing_slack_keeps_its_last_price():
    events = at(8, "kill-node", bus=1), at(14, "scale-load", factor=1.2)
    scenario = Scenario(case="x", areas="3", control=BY_COST, duration_s=26, event=events)
    result, scans = watch_grid(scenario)
    for scan in scans[7], scans[-1]:
        best = optimize_centrally(scan.grid, "p", "cost")
        assert scan.record.summary.cost_per_h == pytest.approx(best.cost_per_h, rel=2e-3)
        assert scan.record.buses.price_per_mwh == pytest.approx(best.prices_per_mwh, rel=1e-2)
    assert scans[7].dispatch_iterations <= 3  # it is warm
    assert result.status == "ok" and len(result.prices) == 9
    assert any("slack's cost at bus 1" in text and "41.25" in text for text in result.alarms)
    assert result.cost == pytest.approx(sum(scan.cost_per_h for scan in result.scans) / 3600)


def test_a_limit_that_cannot_be_kept_is_relieved_and_cost_comes_back():
    grid = priced().with_buses(vm_min=np.full(9, 1.0))
    events = at(2, "scale-load", bus=5, factor=16), at(8, "scale-load", bus=5, factor=1)
    result, scans = watch_grid(Scenario(case="x", areas="2", control=BY_COST, event=events), grid)
    assert any("no dispatch keeps" in text for text in scans[7].alarms) and not scans[7].prices
    assert any("ignores cost" in text for text in scans[7].alarms)
    best = optimize_centrally(grid, "p", "cost").cost_per_h
    assert (result.alarms, result.cost_per_h) == ([], pytest.approx(best, rel=2e-3))


def test_a_voltage_held_outside_its_limits_does_not_stop_the_dispatch_for_cost():
    grid = priced()
    tight = grid.with_buses(vm_max=np.where(grid.buses.number == 1, 1.1, grid.buses.vm_max))
    result, _ = watch_grid(Scenario(case="x", areas="2", control=BY_COST, duration_s=7), tight)
    assert [text[:50] for text in result.alarms] == [
        "no dispatch keeps the voltage limit Vmax at bus 1 ",
        "bus 1 is above its Vmax",
    ]
    best = optimize_centrally(grid, "p", "cost").cost_per_h
    assert result.cost_per_h == pytest.approx(best, rel=2e-3)


def test_a_battery_smaller_than_the_meters_noise_still_follows_its_plan(tmp_path):
    tiny = BATTERY | {"bus": 2, "power_mw": 0.002, "energy_mwh": 0.004}
    hourly = TARIFFS["two peaks"]
    keys = {"case": str(SMALL_FEEDER), "areas": "1", "scan_s": 3600, "duration_s": 86_400}
    assert (
        batteries.share_earned(batteries.tariff_scenario(tmp_path, hourly, tiny, **keys), hourly)
        > 0.9
    )


def test_no_node_is_given_or_backs_up_another_ones_cost():
    with patch.object(cluster, "pack_config", wraps=host_cpython.pack_config) as packing:
        watch_grid(Scenario(case="x", control=BY_COST, duration_s=1))
    for call in packing.call_args_list:
        head, area = host_cpython.pack_config(*call.args).decode().split("\n")
        seen = [bus for bus, price in enumerate(("41.25", "21.5,", "33.75"), 1) if price in head]
        assert seen == [call.args[0]] * (call.args[0] <= 3) and "costs" not in area


def test_a_bus_follows_its_own_profile_and_a_tariff_moves_in_steps(tmp_path):
    own = profile(tmp_path, "load", 5, 2, 4, 1), profile(tmp_path, "price", 1, -5, 80, 30)
    scenario = Scenario(
        case="x", areas="1", profile=own, scan_s=1800, duration_s=7200, control=BY_COST
    )
    _, scans = watch_grid(scenario)
    loads = np.array([scan.grid.buses.pd_mw for scan in scans]) / np.maximum(
        priced().buses.pd_mw, 1e-9
    )
    assert loads[:, 4] == pytest.approx([0.5, 0.75, 1, 0.625]) and (loads[:, 3] == 1).all()
    assert [scan.record.generators.tariff_per_mwh[0] for scan in scans] == [-5, -5, 80, 80]
    assert scans[1].set_points[1][0] < 0.5 and scans[2].set_points[1][0] > 2


@pytest.mark.parametrize("objective", ["cost", "losses"])
def test_too_much_sun_is_curtailed_just_enough(tmp_path, objective):
    sun = profile(tmp_path, "generation", 17, 0, 0.2, 1, 1, 0.1)
    result, scans = watch(
        "feeder33_pv", (0, "trip-generator", {"bus": 32}), (0, "scale-load", {"factor": 0.3}),
        areas="1", scan_s=1800, duration_s=16_200, profile=[sun], meters={"noise": 0},
        control={"objective": objective},
    )  # fmt: skip
    given = [scan.set_points[1][0] for scan in scans]
    assert result.status == "ok" and max(scan.max_vm for scan in result.scans[1:]) < 1.0501
    assert given[:3] + given[-1:] == pytest.approx(
        [0, 0.125, 0.25, 0.125], abs=0.06 * (objective == "losses") + 1e-3
    )
    if objective == "cost":
        noon = scans[6].grid

        def room(p_mw):
            flow = solve_flow(noon.with_generators(p_mw=np.array([0, p_mw, 0])))
            return 1.05 - np.abs(flow.voltage).max()

        most_mw = brentq(room, 0, 1.25)
        assert given[5] == pytest.approx(most_mw, rel=2e-3)
        curtailed = [scan.curtailed_mw for scan in result.scans]
        assert curtailed[:3] == [0, 0, 0] and curtailed[6] == pytest.approx(
            1.25 - most_mw, rel=5e-3
        )


@pytest.mark.parametrize("name", TARIFFS)
def test_a_battery_earns_what_perfect_foresight_would(tmp_path, name):
    scenario = batteries.tariff_scenario(
        tmp_path, TARIFFS[name], BATTERY | {"bus": 2}, case=str(SMALL_FEEDER), areas="1",
        scan_s=3600, duration_s=86_400,
    )  # fmt: skip
    assert 0.98 < batteries.share_earned(scenario, TARIFFS[name]) < 1 + 1e-6


def day(folder, battery=BATTERY, **keys):
    keys = {"case": "x", "areas": "1", "scan_s": 3600, "duration_s": 86_400} | keys
    return batteries.tariff_scenario(folder, TARIFFS["two peaks"], battery, **keys)


def test_with_no_tariff_a_battery_learns_from_the_day_before(tmp_path):
    scenario = day(tmp_path, BATTERY | {"bus": 2, "forecast": "seen"}, duration_s=2 * 86_400)
    result, scans = watch_grid(scenario, read_case(SMALL_FEEDER))
    assert {supply.tariff for scan in scans for supply in scan.supplies.values()} == {()}
    charges, prices = [scan.charge[0] for scan in result.scans[24:]], TARIFFS["two peaks"][:23]
    most = batteries.most_earnings(prices, 1, BATTERY | {"charge": charges[0]})
    assert batteries.earnings(prices, charges, BATTERY) > 0.9 * most


def test_charge_outlasts_a_restart_and_follows_the_power_within_its_limits(tmp_path):
    hours = {2.1: "kill-node", 9.1: "start-node"}
    events = [at(3600 * hour, do, bus=2) for hour, do in hours.items()]
    scenario = day(tmp_path, BATTERY | {"bus": 2}, areas="bus", event=events)
    result, scans = watch_grid(scenario, read_case(SMALL_FEEDER), float32=True)
    charges = np.array([scan.charge[0] for scan in result.scans])
    p_mw = np.array([scan.flow.p_mw[-1] for scan in scans[1:]])
    assert 2 * np.diff(charges) == pytest.approx(-np.where(p_mw > 0, p_mw / 0.95, p_mw * 0.95))
    assert charges[7:10] == pytest.approx(1)  # it held its set-point until it was full
    assert charges.max() <= 1 and charges.min() >= 0 and np.abs(p_mw).max() <= 0.5
    assert result.status == "ok" and charges[-1] < 0.1  # its new node sold in the evening


def test_a_battery_alone_holds_up_no_island(tmp_path):
    events = at(3600, "open-line", bus=9, to=6), at(3600, "trip-generator", bus=3)
    scenario = day(tmp_path, BATTERY | {"bus": 9}, event=events, duration_s=4 * 3600)
    result, scans = watch_grid(scenario)
    assert not scans[-1].grid.running[-1] and scans[-1].flow.voltage[8] == 0
    assert result.scans[-1].charge == result.scans[1].charge != (0.5,)


def test_micropython_plans_and_dispatches_as_the_virtual_nodes_do(tmp_path):
    micropython()
    scenario = day(tmp_path, areas="2", scan_s=0.4, duration_s=4.8, meters={"noise": 0})
    virtual, _ = watch_grid(scenario)

    def is_alike(scan):
        cost = scan.record.summary.cost_per_h
        return is_in_control(scan) and cost == pytest.approx(virtual.cost_per_h, rel=1e-3)

    unhurried = scenario.model_copy(update={"duration_s": 120})
    real, _ = watch_grid(unhurried, observers=[Until(is_alike, scans=6)], runtime="micropython")
    assert real.interrupted and real.status == "ok" and abs(real.generators[-1].p_mw) > 0.1
    assert real.cost_per_h == pytest.approx(virtual.cost_per_h, rel=1e-2)


def test_the_built_in_day_curtails_and_keeps_its_voltage():
    result, _ = watch_file("solar_day", areas=1, scan_s=3600)
    assert result.status == "ok" and max(scan.curtailed_mw for scan in result.scans) > 0.3
    assert np.ptp([scan.charge for scan in result.scans]) > 0.95


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[[battery]]\nbus = 99\npower_mw = 1\nenergy_mwh = 1", "line 2: .* has no bus 99"),
        ("[[battery]]\nbus = 5\npower_mw = 1\nenergy_mwh = 1", 'needs objective = "cost"'),
        ("[[battery]]\nbus = 5\npower_mw = 1\nenergy_mwh = 1\ncharge = 50", "line 6: .*charge"),
        ('[[profile]]\nof = "price"\nbus = 5\nfile = "solar_day"', "bus 5 has no generator"),
        ('[[profile]]\nof = "load"\nbus = 1\nfile = "solar_day"', "bus 1 has no load"),
        ('[[profile]]\nof = "price"\nbus = 1\nfile = "solar_day"', "give the `column`"),
        ('[[profile]]\nof = "price"\nbus = 1\nfile = "gone.csv"', "line 5: .*no file `gone.csv`"),
        ('[control]\nobjective = "cost"', "bus 1, 14, 24, 30 has no cost"),
        (
            '[[profile]]\nof = "generation"\nbus = 14\nfile = "ercot_day"\n[plant]\nio = "nodes"',
            "need the simulator",
        ),
    ],
)
def test_a_mistake_is_named(tmp_path, text, cause):
    (tmp_path / "s.toml").write_text(f'case = "feeder33_dg"\n{text}\n')
    with pytest.raises(InputError, match=cause):
        load_scenario(tmp_path / "s.toml")


@pytest.mark.parametrize(
    ("keys", "ability"),
    [
        ({"control": BY_COST}, "dispatch for cost"),
        ({"control": {"line_limit": "power"}}, "limit a line's power"),
        (
            {"profile": [{"of": "generation", "bus": 2, "file": "ercot_day"}]},
            "follow available power, prices and charge",
        ),
    ],
)
def test_a_board_of_the_first_release_is_named_and_gets_no_node(monkeypatch, keys, ability):
    start = VirtualRuntime.start_node

    def start_an_old_board_too(runtime, node):
        start(runtime, node)
        start(runtime, 50)
        runtime.nodes[50].status = Status("old", "pico-w", "0.1.0", 5)
        runtime.nodes[50].status.sequence = 1

    monkeypatch.setattr(VirtualRuntime, "start_node", start_an_old_board_too)
    result, scans = watch_grid(Scenario(case="x", areas="1", duration_s=2, **keys))
    assert result.alarms == [f"old has older firmware, which cannot {ability}: flash it again"]
    assert all(node.emulated for node in scans[-1].nodes)


def test_a_slow_ramp_asks_a_battery_for_no_more_than_it_holds(tmp_path):
    small = BATTERY | {"bus": 2, "energy_mwh": 0.35}
    scenario = day(tmp_path, small, control=BY_COST | {"ramp": 0.1})
    result, scans = watch_grid(scenario, read_case(SMALL_FEEDER))
    stored_mwh = 0.35 * np.array([scan.charge[0] for scan in result.scans])
    spare_mwh = 0.95 * stored_mwh - [scan.set_points[2][0] for scan in scans]
    assert spare_mwh.min() == pytest.approx(0, abs=1e-4)
