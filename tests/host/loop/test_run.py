"""The closed loop on the virtual runtime, with the central optimum as the reference."""

import json

import numpy as np
import pytest

from flock_sim.readings import Reading
from gridflock.files.scenarios import builtin_scenarios, read_scenario
from gridflock.loop.run import run
from gridflock.model.deployment import Deployment
from gridflock.model.errors import InputError
from gridflock.model.results import MeterName
from gridflock.solvers.optimizer import optimize_centrally
from tests.support.watching import watch, watch_file


def gap(snapshot, grid=None):
    best = optimize_centrally(grid or snapshot.grid, "p")
    assert best.status == "ok"
    return snapshot.flow.losses_mw / best.losses_mw - 1


@pytest.mark.parametrize("float32", [False, True], ids=["double", "single"])
@pytest.mark.parametrize("row", range(3))
def test_the_microgrid_reaches_its_optimum_within_ten_scans(data, row, float32):
    expected = json.loads((data / "expected" / "optimize.json").read_text())[row]
    result, _ = watch(expected["case"][6:-2], duration_s=10, float32=float32)
    assert result.initial_losses_mw == pytest.approx(expected["initial_losses_mw"], rel=1e-5)
    assert result.losses_mw == pytest.approx(expected["losses_mw"], rel=1e-3)
    assert [(scan.t_s, scan.nodes_up) for scan in result.scans] == [(t, 9) for t in range(10)]
    assert all(0 < scan.max_vm_error < 0.004 for scan in result.scans)
    assert not result.log


def test_islands_dispatch_by_themselves_and_one_without_a_generator_goes_dark():
    events = (3, "open-line", {"bus": 4, "to": 5}), (9, "trip-generator", {"bus": 1})
    result, scans = watch("microgrid9a", *events, duration_s=12)
    assert sum(node.parent is None for node in scans[8].nodes) == 2
    assert gap(scans[8]) < 0.002
    assert np.angle(scans[8].flow.voltage[1]) == 0
    assert np.flatnonzero(scans[-1].flow.voltage == 0).tolist() == [0, 3, 6]
    assert result.alarms == ["3 of the buses are dark"]


def test_a_bad_network_reaches_the_same_optimum():
    network = {"loss": 0.3, "duplicate": 0.1, "delay_ms": 1, "jitter_ms": 5}
    result, _ = watch(network=network, duration_s=14)
    assert result.losses_mw == pytest.approx(0.088164, rel=1e-3)


def test_the_nodes_recover_from_a_network_that_lost_nearly_everything():
    events = (
        (1, "set-loss", {"loss": 0.8}),
        (5, "set-loss", {"loss": 1}),
        (10, "set-loss", {"loss": 0}),
    )
    _, scans = watch("microgrid9a", *events, duration_s=16)
    assert not any(node.up for node in scans[9].nodes)
    assert all(node.behind == 0 for node in scans[-1].nodes) and gap(scans[-1]) < 0.002


def test_a_bad_meter_is_left_out_until_it_reads_true():
    meter = {"kind": "p", "bus": 4, "to": 7}
    events = (3, "bad-meter", meter | {"factor": 1.25}), (7, "bad-meter", meter | {"factor": 1})
    _, scans = watch("microgrid9a", *events, duration_s=11)
    assert [scan.t_s for scan in scans if scan.excluded] == [3, 4, 5, 6, 7, 8]
    assert scans[3].excluded == [Reading("p", 4, 7)]
    assert all(gap(scan) < 0.001 for scan in scans[4:8])


def test_forecasts_fill_in_for_meters_that_drop_out():
    drops = [(2, "drop-meter", {"bus": bus}) for bus in (17, 18)]
    result, scans = watch("feeder33", *drops, duration_s=4, control={"optimizer": "none"})
    assert not scans[1].rests_on_pseudo
    assert {meter.bus for meter in result.rests_on_pseudo} <= {17, 18} and result.rests_on_pseudo
    assert scans[-1].max_vm_error < 0.003


def test_a_sparse_meter_set_is_completed_by_forecasts(data):
    meters = {"file": str(data / "measurements" / "feeder33_sparse.csv")}
    events = [(0, "scale-load", {"factor": 0.9})]
    result, _ = watch(
        "feeder33", *events, duration_s=2, meters=meters, control={"optimizer": "none"}
    )
    assert MeterName("p", 12, None) in result.rests_on_pseudo
    assert result.scans[-1].max_vm_error < 0.0091


def test_a_warm_scan_takes_two_sweeps_at_most_as_the_load_follows_its_profile():
    _, scans = watch("microgrid9a", load={"profile": "ercot_day"}, scan_s=60, duration_s=1260)
    # Twenty minutes are a third of the way from the profile's first value to its second.
    assert scans[20].grid.buses.pd_mw[3] == pytest.approx(1.35 * (0.686 - 0.036 / 3))
    assert {scan.estimate_iterations for scan in scans[6:]} <= {1, 2}
    assert {scan.dispatch_iterations for scan in scans[6:]} <= {0, 1, 2}


def test_a_collapse_is_outlived():
    events = (2, "scale-load", {"factor": 40}), (4, "scale-load", {"factor": 1})
    _, scans = watch("microgrid9a", *events, duration_s=10)
    assert scans[3].flow.voltage.all()
    assert gap(scans[-1]) < 0.002


def test_the_method_can_change_during_a_run():
    events = [(3, "set-method", {"optimizer": "sweep", "control": "pq"})]
    result, scans = watch("microgrid9a", *events, control={"optimizer": "none"}, duration_s=10)
    assert scans[3].flow.losses_mw == pytest.approx(0.187406, rel=1e-5)
    assert result.losses_mw == pytest.approx(0.085847, rel=2e-3)


def test_the_built_in_island_is_never_dark_and_rejoins_its_utility():
    result, scans = watch_file("islanding")
    assert (result.status, result.alarms) == ("ok", [])
    assert all(scan.served.all() for scan in scans)
    is_tied = [scan.grid.closed.all() for scan in scans]
    assert is_tied[5] and not any(is_tied[6:43]) and is_tied[-1]
    for step in 18, 30:
        assert scans[step].flow.frequency_hz[0] < 49.9
        assert scans[step + 10].flow.frequency_hz[0] == pytest.approx(50, abs=0.01)


@pytest.mark.parametrize(
    "name", sorted(set(builtin_scenarios()) - {"ercot_day", "solar_day", "islanding"})
)
def test_a_built_in_scenario_plays_all_its_events_and_ends_well(name):
    result = run(name, deployment=Deployment(runtime="virtual"))
    assert sum(line.level == "event" for line in result.log) == len(read_scenario(name).event)
    assert (result.status, result.alarms) == ("ok", [])
    # 139.55 kW is the known least for the 33-bus feeder, with branches 7, 9, 14, 32, 37 open.
    expected = 0.13955 if name == "reconfiguration" else 0.088164
    assert result.losses_mw == pytest.approx(expected, rel=1e-3)


def test_events_that_cannot_be_done_are_all_named_before_the_start():
    events = [
        (1, "bad-meter", {"kind": "angle", "bus": 4, "factor": 2}),
        (2, "set-method", {"estimator": "mine.py"}),
        (3, "cut-link", {"bus": 4, "to": 5}),
    ]
    with pytest.raises(InputError, match=r"no such meter\n.*unknown method.*\n.*one node owns"):
        watch("microgrid9a", *events, areas="1")
