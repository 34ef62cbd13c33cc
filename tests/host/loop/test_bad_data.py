"""Who takes the blame for a failed test in a run, and what the nodes then do."""

from dataclasses import replace

import pytest

from flock_protocol import frames
from flock_protocol.host_cpython import unpack_report
from flock_sim.meters import standard_meters
from gridflock import Deployment, Reading, Scenario, estimate, optimize, read_case
from gridflock.files.loading import load_scenario
from gridflock.loop.run import run_loaded
from gridflock.studies.estimate import gather_readings
from tests.support.watching import Watcher, watch, watch_file
from tests.support.wire import tapped

GRID = read_case("microgrid9a")


def with_voltmeters(buses, *events, duration_s=6, flows=True):
    """Without `flows`, the power meters are only just enough. Each event is (at_s, do, keys)."""
    listed = [{"at_s": at_s, "do": do, **keys} for at_s, do, keys in events]
    loaded = load_scenario(Scenario(case="microgrid9a", event=listed, duration_s=duration_s))
    meters = [m for m in standard_meters(GRID) if m.kind != "v" or m.bus in buses]
    if not flows:
        meters = [m for m in meters if m.to is None and (m.kind == "v" or m.bus != 1)]
    watcher, virtual = Watcher(), Deployment(runtime="virtual")
    return run_loaded(replace(loaded, meters=meters), None, virtual, [watcher]), watcher.snapshots


def false_voltmeter(at_s, bus, factor):
    return at_s, "bad-meter", {"kind": "v", "bus": bus, "factor": factor}


def test_forecasts_take_the_blame_for_a_surprising_load(data):
    result, scans = watch_file(data / "scenarios" / "wrong_forecast.toml", duration_s=5, areas=4)
    blamed = [any("forecasts do not fit" in text for text in scan.alarms) for scan in scans]
    assert blamed == [False, False, True, False, False]
    assert not any(scan.excluded for scan in scans)
    assert [scan.estimate_age_s for scan in result.scans] == [0] * 5
    assert result.status == "ok" and max(scan.max_vm_error for scan in result.scans) < 0.015


def test_one_wild_load_is_its_own_forecast_s_fault():
    events = (0, "drop-meter", {"bus": 7, "kind": "p"}), (2, "scale-load", {"bus": 7, "factor": 9})
    _, scans = watch("microgrid9a", *events, duration_s=3, meters={"pseudo_sigma": 0.01})
    assert scans[2].set_points and not scans[2].excluded


def test_forecasts_do_not_excuse_a_meter_that_other_meters_contradict():
    events = (
        (0, "drop-meter", {"bus": 9}),
        (2, "bad-meter", {"kind": "p", "bus": 4, "to": 7, "factor": 1.25}),
    )
    _, scans = watch("microgrid9a", *events, duration_s=3)
    assert scans[2].excluded == [Reading("p", 4, 7)]
    assert not any("forecasts do not fit" in text for text in scans[2].alarms)


def test_once_a_meter_is_left_out_the_forecasts_count_in_full_again():
    """The estimate is then the one that the nodes make if that meter has dropped out."""
    meter, guessed = {"kind": "p", "bus": 4, "to": 7}, (0, "drop-meter", {"bus": 9})
    keys = {"duration_s": 1, "meters": {"pseudo_sigma": 0.01}}
    _, (false,) = watch("microgrid9a", guessed, (0, "bad-meter", meter | {"factor": 1.25}), **keys)
    _, (absent,) = watch("microgrid9a", guessed, (0, "drop-meter", meter), **keys)
    assert false.excluded == [Reading("p", 4, 7)]
    assert false.estimate.va_std_deg == pytest.approx(absent.estimate.va_std_deg, rel=2e-3)


def test_a_false_meter_that_is_finer_than_its_checks_is_not_cleared_by_them():
    """Bus 7's load is known otherwise only as the difference of two far larger flows."""
    with tapped() as wire:
        _, scans = watch(
            "microgrid9a", (1, "bad-meter", {"kind": "p", "bus": 7, "factor": 2}), duration_s=7
        )
    assert [scan.excluded for scan in scans[1:]] == [[Reading("p", 7)]] * 6
    reports = wire.frames(frames.REPORT)
    assert {f.scan for f in reports for name, _ in unpack_report(f.payload) if name == "bad"} == {2}


def test_the_only_voltmeter_is_never_removed_and_no_dispatch_follows_it():
    result, scans = with_voltmeters([1], false_voltmeter(2, 1, 1.5), false_voltmeter(4, 1, 1))
    assert [bool(scan.set_points) for scan in scans] == [True, True, False, False, True, True]
    assert "V at bus 1 may read false, but no estimate can do without it" in scans[2].alarms
    assert not any(scan.excluded for scan in scans) and result.status == "ok"


def test_a_study_keeps_the_only_voltmeter_too():
    readings = [r for r in gather_readings(GRID, None, 0.002, 1) if r.kind != "v" or r.bus == 1]
    readings[0] = replace(readings[0], value=1.5 * readings[0].value)
    result = estimate(GRID, readings, remove_bad_data=True)
    assert (result.status, result.consistent) == ("ok", False)
    assert [(meter.kind, meter.bus) for meter in result.bad_data] == [("v", 1)]


def test_of_two_meters_that_check_only_each_other_neither_goes_and_nothing_moves():
    result, scans = with_voltmeters([1, 3], false_voltmeter(1, 1, 1.05), duration_s=8, flows=False)
    assert not any(scan.excluded or scan.set_points for scan in scans[1:])
    assert any("no one meter is to blame" in text for text in scans[1].alarms)
    assert "holding the set-points: the estimate failed its test" in scans[1].alarms
    assert result.status == "uncontrolled"


def test_an_exclusion_is_lifted_when_the_grid_is_blind_without_that_meter():
    drops = [(3, "drop-meter", {"kind": "v", "bus": bus}) for bus in (1, 2, 3)]
    result, scans = with_voltmeters([1, 2, 3, 5], false_voltmeter(1, 5, 1.05), *drops, flows=False)
    assert scans[2].excluded == [Reading("v", 5)]
    assert [scan.estimate_age_s for scan in result.scans[3:]] == [1, 0, 0] and not result.bad_data
    assert "V at bus 5 may read false, but no estimate can do without it" in result.alarms


@pytest.mark.parametrize("factor", [0, -1, 30])
def test_a_gross_error_is_left_out_in_the_same_scan(factor):
    meter = {"kind": "p", "bus": 4, "to": 7, "factor": factor}
    _, scans = watch("microgrid9a", (2, "bad-meter", meter), duration_s=3, areas="3")
    assert scans[2].excluded == [Reading("p", 4, 7)] and scans[2].set_points


def test_a_glaring_meter_does_not_hide_behind_forecasts_that_are_wrong_too():
    """By itself, an error of six deviations is too small to fail the test of so many meters."""
    events = (
        (0, "drop-meter", {"bus": 9, "kind": "p"}),
        (1, "bad-meter", {"kind": "p", "bus": 4, "to": 7, "factor": 1.014}),
        (2, "scale-load", {"bus": 9, "factor": 4}),
    )
    _, scans = watch("microgrid9a", *events, duration_s=3, meters={"noise": 0})
    assert [scan.excluded for scan in scans] == [[], [], [Reading("p", 4, 7)]]


def spoiling_estimator(folder, line):
    """The sweep's own estimate, with `line` then run for each bus `b`."""
    path = folder / "spoiled.py"
    path.write_text(
        "from flock_node.estimation.rows import reading_rows, reference_rows, usable_readings\n"
        "def estimate(job):\n"
        "    readings, x = usable_readings(job.area), job.x\n"
        "    for n in range(5):\n"
        "        rows = reading_rows(readings, x, job.cold and not n)\n"
        "        yield from job.sweep.up(reference_rows(job.area, x) + rows)\n"
        "        yield from job.sweep.down(x=x)\n"
        "    for b in job.area.buses:\n"
        f"        {line}\n"
        '    return "ok", 5\n'
    )
    return str(path)


@pytest.mark.parametrize("line", ["x[b.columns[0]] *= 0.5", 'x[b.columns[1]] = float("nan")'])
def test_a_state_far_from_the_readings_moves_nothing_and_blames_no_meter(tmp_path, line):
    estimator = spoiling_estimator(tmp_path, line)
    result, scans = watch_file("microgrid9a", areas=3, duration_s=8, estimator=estimator)
    assert result.status == "uncontrolled" and "far from what the meters read" in result.reason
    assert result.losses_mw == pytest.approx(result.initial_losses_mw)
    assert not scans[-1].excluded


def test_a_dispatch_starts_from_the_state_that_was_tested(tmp_path):
    estimator = spoiling_estimator(tmp_path, "x[b.columns[0]] *= 0.95")
    result, _ = watch_file("microgrid9a", areas=3, duration_s=6, estimator=estimator)
    best = optimize("microgrid9a", method="central")
    for unit, optimal in zip(result.generators, best.generators, strict=True):
        assert unit.p_mw == pytest.approx(optimal.p_mw, abs=0.02)
