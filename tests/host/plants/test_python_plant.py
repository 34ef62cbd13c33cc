"""`run(plant=...)`, and a log in place of a plant."""

import json
import runpy
from math import nan
from pathlib import Path

import pytest

from gridflock import (
    Breaker,
    Deployment,
    GeneratorStatus,
    InputError,
    Plant,
    Reading,
    Scenario,
    read_case,
    read_measurements,
    run,
)
from tests.support.plants import Script

ROOT = Path(__file__).parents[3]
VIRTUAL = Deployment(runtime="virtual")


class Still(Plant):
    """It reads the same whatever it is told, but for what `later` adds from the second scan."""

    def __init__(self, first=(), later=()):
        self.readings = read_measurements(
            ROOT / "tests/data/measurements/microgrid9a.csv", read_case("microgrid9a")
        )
        self.first, self.later, self.applied = first, later, []

    def read(self, t_s):
        return [*self.readings, *(self.later if t_s else self.first)]

    def apply(self, set_points):
        self.applied += set_points


def play(plant, *observers, scans=2, **keys):
    keys |= {"deployment": VIRTUAL, "observers": observers}
    return run("microgrid9a", duration_s=scans, plant=plant, **keys)


@pytest.mark.filterwarnings("ignore:::pandapower", "ignore::FutureWarning")
def test_the_example_finds_the_least_losses(tmp_path, monkeypatch):
    pytest.importorskip("pandapower")
    monkeypatch.chdir(tmp_path)
    left = runpy.run_path(str(ROOT / "examples/pandapower_plant.py"), run_name="__main__")
    assert (left["result"].status, left["result"].alarms) == ("ok", [])
    # Three equal lines carry 3 - g, 2 - g and g, whose squares sum to least at 5 / 3.
    assert left["plant"].net.sgen.p_mw[0] == pytest.approx(5 / 3, rel=0.01)


@pytest.mark.parametrize(
    ("p_mw", "alarm"),
    [(4.04, None), (4.2, "is overloaded"), (-0.01, None), (-0.1, "is below its Pmin")],
)
def test_a_generator_at_its_limit_may_read_a_little_beyond_it(p_mw, alarm):
    """Its limits are 0 and 4 MW."""
    plant = Still([GeneratorStatus(2, p_mw=p_mw)])
    plant.readings = [r for r in plant.readings if (r.kind, r.bus, r.to) != ("p", 2, None)]
    alarms = play(plant, scans=1, optimizer="none").alarms
    named = [text for text in alarms if text.startswith("the generator at bus 2 is")]
    assert [alarm in text for text in named] == [True] * bool(alarm)


def test_it_is_given_only_what_the_nodes_control():
    plant = Still()
    play(plant, scans=1)
    assert sorted((s.bus, s.q_mvar, s.vm) for s in plant.applied) == [
        (2, None, None),
        (3, None, None),
    ]
    plant = Still()
    play(plant, scans=1, control="pq")
    given = sorted((s.bus, s.p_mw is not None, s.vm is not None) for s in plant.applied)
    assert given == [(1, False, True), (2, True, True), (3, True, True)]


def test_it_can_be_left_unarmed():
    plant = Still()
    result = play(plant, arm=False)
    assert result.set_points and not result.armed and plant.applied == []


def test_the_nodes_follow_its_switches():
    script = Script()
    opened = [Breaker(9, 3, closed=False), Breaker(3, 9, closed=True)]
    play(Still(later=[*opened, GeneratorStatus(3, running=False)]), script)
    first, last = script.records
    assert all(first.branches.closed) and last.branches.closed == [True] * 7 + [False]
    assert last.generators.running == [True, True, False] and last.buses.vm[2] == 0


@pytest.mark.parametrize(
    ("later", "alarm"),
    [
        ([], "no value for I at bus 4"),
        ([Reading("i", 4, value=nan)], "no value for I at bus 4"),
        ([Reading("i", 4, value=1e30)], "I at bus 4 is absurd, and is left out"),
        ([Reading("i", 5)], "I at bus 5 was not in the first scan: it is ignored"),
    ],
)
def test_a_reading_that_is_of_no_use_is_named(later, alarm):
    result = play(Still([Reading("i", 4, value=nan)], later), arm=False)
    assert alarm in result.alarms and result.scans[-1].estimate_age_s == 0


@pytest.mark.parametrize(
    ("item", "cause"),
    [
        (Reading("v", 10), "microgrid9a has no bus 10"),
        (Reading("volts", 1), "`volts` is no kind of reading"),
        (Reading("f", 1), "`f` is no kind of reading"),
        (Breaker(1, 2, closed=True), "no line between buses 1 and 2"),
        (GeneratorStatus(4), "bus 4 has no generator"),
        (("v", 1, 1.0), "which is not a Reading"),
    ],
)
def test_what_does_not_fit_the_case_is_refused(item, cause):
    with pytest.raises(InputError, match=cause):
        play(Still([item]))


def test_wrong_arguments_are_named():
    with pytest.raises(InputError, match=r"an instance of a subclass of gridflock\.Plant"):
        play(Still)
    with pytest.raises(InputError, match="nothing to arm"):
        play(None, arm=True)


def logged(folder, data, times, script=None, last=str):
    header, *rows = (data / "measurements/microgrid9a.csv").read_text().splitlines()
    lines = [f"{time},{row}" for time in times[:-1] for row in rows]
    lines += [f"{times[-1]},{last(row)}" for row in rows]
    (folder / "log.csv").write_text("\n".join([f"time,{header}", *reversed(lines)]))
    plant = {"log": str(folder / "log.csv"), "model_error": 0}
    scenario = Scenario(case="microgrid9a", scan_s=2, plant=plant)
    return run(scenario, deployment=VIRTUAL, observers=[script or Script()], optimizer="none")


@pytest.mark.parametrize(
    "times",
    [(100, 102, 104), ("2025-03-01 23:59:58", "2025-03-02T00:00:00", "2025-03-02 00:00:02")],
)
def test_a_log_is_replayed_through_the_estimators(tmp_path, data, times):
    script = Script()

    def spoil(row):
        return "v,1,,,1.3,0.004" if row.startswith("v,1,") else row

    result = logged(tmp_path, data, times, script, spoil)
    expected = json.loads((data / "expected/estimate_microgrid9a.json").read_text())
    vm = [bus["vm"] for bus in expected["buses"]]
    assert script.records[1].buses.vm_estimate == pytest.approx(vm, abs=1e-5)
    assert [record.alarms for record in script.records] == [
        [], [], ["V at bus 1 reads false, and is left out"],
    ]  # fmt: skip
    assert (result.status, result.armed) == ("ok", False)


def test_a_gap_in_a_log_is_not_papered_over(tmp_path, data):
    script = Script()
    logged(tmp_path, data, (0, 2, 4, 14), script)
    gaps = [any("no value for" in alarm for alarm in record.alarms) for record in script.records]
    assert gaps == [False] * 5 + [True] * 2 + [False]


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        ((45717.60423, 45717.60492), "a spreadsheet's count of days"),
        (("01/03/2025 23:59", "02/03/2025 00:01"), "do not show one order of day and month"),
        (("noon",), "time `noon` is neither seconds nor"),
        ((0, "2025-03-01 10:00"), "not like the first"),
    ],
)
def test_a_time_that_cannot_be_read_is_named(tmp_path, data, times, cause):
    with pytest.raises(InputError, match=cause):
        logged(tmp_path, data, times)
