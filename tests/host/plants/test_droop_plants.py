"""Outside plants with droop: one in Python, a log, and `gridflock plant` over Modbus."""

from collections import Counter
from math import nan

import numpy as np
import pytest
from scipy.optimize import fsolve

import gridflock
from gridflock import FrequencyReading, GeneratorStatus, InputError, Reading, SynchroscopeReading
from gridflock.files.loading import load_scenario
from gridflock.plants.outside import OutsidePlant
from gridflock.plants.port import Command
from tests.support import commands
from tests.support.plants import Script, raised, run_unpaced, with_points

VIRTUAL = gridflock.Deployment(runtime="virtual")
BENCH = """
voltage_v = 100
bus = [{number = 1}, {number = 2, load_w = 900, load_var = 300}, {number = 3}]
line = [{from = 1, to = 2, r_ohm = 0.1, x_ohm = 0.2}, {from = 3, to = 2, r_ohm = 0.1, x_ohm = 0.3}]
source = [
  {bus = 1, slack = true, max_w = 2000, min_var = -1000, max_var = 1000},
  {bus = 3, voltage_v = 100, p_w = 300, max_w = 1000, min_var = -500, max_var = 500},
]
"""
DC_BENCH = """
dc = true
voltage_v = 48
bus = [{number = 1}, {number = 2, load_w = 300}, {number = 3}]
line = [{from = 1, to = 2, r_ohm = 0.2}, {from = 2, to = 3, r_ohm = 0.1}]
source = [{bus = 1, slack = true, max_w = 500}, {bus = 3, voltage_v = 48, max_w = 250}]
"""
OHMS = np.array([0.1 + 0.2j, 0.1 + 0.3j])
HZ_PER_W, V_PER_VAR = 1 / np.array([2000, 1000]), 4 / np.array([1000, 500])  # 2 % and 4 %


class Inverters(gridflock.Plant):
    """That bench in volts and watts, solved here. Its load rises by 30 % after two seconds."""

    def __init__(self, takes="pqv", deaf=None, more=()):
        self.takes, self.deaf, self.more = takes, deaf, more
        self.set = np.array([[600.0, 0, 100], [300, 0, 100]])
        self.writes = Counter()

    def read(self, t_s):
        self.t_s, load = t_s, (900 + 300j) * (1.3 if t_s >= 2 else 1)

        def mismatch(x):
            self.volts, self.hz = x[:2] + 1j * x[2:4], x[5]
            amperes = (self.volts - x[4]) / OHMS
            self.power, left = self.volts * amperes.conj(), x[4] * amperes.sum().conj() - load
            return [
                *(self.set[:, 0] + (50 - self.hz) / HZ_PER_W - self.power.real),
                *(
                    self.set[:, 1]
                    + (self.set[:, 2] - abs(self.volts)) / V_PER_VAR
                    - self.power.imag
                ),
                left.real,
                left.imag,
            ]

        mismatch(solved := fsolve(mismatch, [100, 100, 1, 1, 99, 50]))
        for bus, volts, power in zip(
            (1, 3, 2), (*self.volts, solved[4]), (*self.power, -load), strict=True
        ):
            yield Reading("v", bus, value=abs(volts) / 100, sigma=1e-3)
            yield Reading("p", bus, value=power.real / 1e6, sigma=2e-6)
            yield Reading("q", bus, value=power.imag / 1e6, sigma=2e-6)
        for bus, power, held in zip((1, 3), self.power / 1e6, self.set, strict=True):
            outputs = {"p_mw": power.real, "q_mvar": power.imag}
            yield GeneratorStatus(bus, **outputs, vm=held[2] / 100, takes=self.takes)
        yield FrequencyReading(1, value=self.hz, sigma=1e-3)
        yield from self.more

    def apply(self, set_points):
        for each in set_points:
            self.writes[self.t_s, each.bus] += 1
            given = zip("pqv", (each.p_mw, each.q_mvar, each.vm), (1e6, 1e6, 100), strict=True)
            for column, (kind, value, scale) in enumerate(given):
                assert (value is not None) == (kind in self.takes) or each.bus == self.deaf
                if value is not None and each.bus != self.deaf:
                    self.set[each.bus // 3, column] = value * scale


@pytest.fixture
def bench(tmp_path):
    def scenario(text=BENCH, **keys):
        (tmp_path / "bench.toml").write_text(text)
        keys = {"droop": {"q_percent": 4}, "control": {"optimizer": "none"}} | keys
        return gridflock.Scenario(case=str(tmp_path / "bench.toml"), **keys)

    return scenario


@pytest.mark.parametrize("takes", ["pqv", "pv", "pq"])
def test_the_nodes_restore_a_python_plants_frequency(bench, takes):
    plant = Inverters(takes)
    result = gridflock.run(bench(duration_s=14), plant=plant, deployment=VIRTUAL)
    assert (result.status, raised(result)) == ("ok", [])
    assert result.scans[2].frequency_hz == pytest.approx(50 - 270 / 3000, abs=0.01)
    assert plant.hz == pytest.approx(50, abs=0.002)
    assert plant.power[0].real / plant.power[1].real == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize(
    ("takes", "held"),
    [("pqv", [400, 50, 101]), ("pv", [400, 0, 101.4]), ("pq", [400, 175, 100])],
)
def test_a_device_is_put_on_the_same_line_whatever_it_takes(bench, takes, held):
    plant = Inverters(takes)
    port = OutsidePlant(load_scenario(bench(), plant="python"), plant, armed=True)
    assert port.read(0).droop.set_points[1, 0] == pytest.approx(plant.power[1].real / 1e6)
    port.pins(None)
    port.apply([Command(1, 400e-6, 50e-6, 1.01, 1)])
    assert plant.set[1] == pytest.approx(held)
    seen = port.read(1)
    assert [*seen.droop.set_points[1], seen.vm[1]] == pytest.approx([400e-6, 50e-6, 1.01, 1.01])


def test_many_commands_in_a_scan_make_few_writes_and_the_last_one_counts(bench):
    plant = Inverters()
    port = OutsidePlant(load_scenario(bench(), plant="python"), plant, armed=True)
    for t_s, watts in enumerate([[400] * 9, [400], range(410, 500, 10), []]):
        port.read(t_s)
        port.pins(None)
        for each in watts:
            port.apply([Command(1, each * 1e-6, 0, 1, t_s + 1)])
    assert plant.writes == {(0, 3): 1, (1, 3): 1, (2, 3): 3}
    assert plant.set[1, 0] == pytest.approx(490)


def test_a_source_that_only_droops_is_named_and_the_other_restores_the_frequency(bench):
    plant = Inverters(deaf=3)
    result = gridflock.run(bench(duration_s=25), plant=plant, deployment=VIRTUAL)
    assert result.alarms == [
        "the generator at bus 3 does not follow its set-p, and is dispatched around"
    ]
    assert plant.hz == pytest.approx(50, abs=0.01)


@pytest.mark.parametrize(("read_w", "overload_w"), [(1010, 0), (1100, 100)])
def test_a_meters_error_at_the_rating_is_no_overload(bench, read_w, overload_w):
    plant = Inverters()
    plant.set[:, 0] = 905 - read_w, read_w
    result = gridflock.run(bench(duration_s=1), plant=plant, arm=False, deployment=VIRTUAL)
    assert plant.power[1].real > 1005
    assert result.scans[0].overload_mw * 1e6 == pytest.approx(overload_w, rel=0.1)


def test_a_python_plant_tells_of_a_synchroscope_and_of_meters_that_fail(bench):
    more = [
        SynchroscopeReading(1, slip_hz=0.1, vm=-0.01, angle_deg=350),
        FrequencyReading(2, value=60),
        FrequencyReading(3, value=nan),
    ]
    plant, script = Inverters(more=more), Script()
    scenario = bench(duration_s=1, droop={"utility": 1})
    result = gridflock.run(scenario, plant=plant, arm=False, deployment=VIRTUAL, observers=[script])
    (scope,) = script.records[0].synchroscopes
    assert (scope.bus, scope.slip_hz, scope.vm_difference, scope.angle_deg) == (1, 0.1, -0.01, -10)
    assert result.scans[0].frequency_hz == pytest.approx(plant.hz)
    assert set(result.alarms) >= {
        "the breaker at bus 1 waits for the island to synchronise",
        "the frequency at bus 2 is far from 50 Hz, and is left out",
        "no value for the frequency at bus 3",
    }
    with pytest.raises(InputError, match="needs an AC grid with a `utility`"):
        gridflock.run(bench(duration_s=1), plant=plant, deployment=VIRTUAL)


@pytest.mark.parametrize("droop", [{}, None])
def test_a_log_gives_its_frequency_with_or_without_droop(bench, tmp_path, droop):
    rows = [f"{t},v,1,1,0.01,\n{t},f,2,{hz},0.01,Hz\n" for t, hz in enumerate([49.9, "", 50.2])]
    (log := tmp_path / "log.csv").write_text("time,kind,bus,value,sigma,unit\n" + "".join(rows))
    result = gridflock.run(bench(droop=droop, plant={"log": str(log)}), deployment=VIRTUAL)
    assert [scan.frequency_hz for scan in result.scans] == pytest.approx([49.9, None, 50.2])


@pytest.mark.parametrize(
    ("text", "row", "io", "cause"),
    [
        (BENCH, "v,1,DEVICE,input:0,V", "nodes", 'droop needs io = "host"'),
        (BENCH, "sdm120,1,DEVICE\nsync-f,1,DEVICE,input:0", "host", "lacks syncing, sync-v"),
        (DC_BENCH, "set-q,1,DEVICE,holding:0,var", "host", "a DC bench has no vars"),
    ],
)
def test_what_cannot_work_is_refused_before_any_device_is_asked(
    bench, tmp_path, text, row, io, cause
):
    rows = row.replace("DEVICE", "modbus-tcp://127.0.0.1:1/1")
    (path := tmp_path / "points.csv").write_text(f"kind,bus,device,register,unit\n{rows}\n")
    scenario = bench(text, droop={"utility": 1}, plant={"points": str(path), "io": io})
    with pytest.raises(InputError, match=cause):
        gridflock.run(scenario, deployment=VIRTUAL)


def served(folder, bench_text, keys):
    (folder / "bench.toml").write_text(bench_text)
    (folder / "lab.toml").write_text(f'case = "bench.toml"\nmeters.noise = 0\n{keys}')
    arguments = "--modbus", 0, "--points", folder / "served.csv"
    return commands.Command("plant", folder / "lab.toml", *arguments)


def test_the_loop_closes_over_modbus_on_an_island(tmp_path):
    keys = """
    droop = {utility = 1, q_percent = 4}
    event = [{do = "open-line", bus = 1, to = 2}]
    """
    with served(tmp_path, BENCH, keys) as command:
        command.wait_for(r"127\.0\.0\.1:\d+")
        points, case = (tmp_path / "served.csv").read_text(), str(tmp_path / "bench.toml")
        scenario = with_points(
            tmp_path, points, 10, case=case, droop={"utility": 1, "q_percent": 4}
        )
        probed = gridflock.probe(scenario)
        result = run_unpaced(scenario)
    read_hz = {row.point: row.value for row in probed.points if row.unit == "Hz"}
    assert probed.status == "ok" and read_hz["f at bus 1"] == 50
    # The source takes on the utility's 600 W and the line's losses, at 1 Hz for each kilowatt.
    assert read_hz["f at bus 3"] == pytest.approx(49.39, abs=0.01)
    assert result.scans[0].frequency_hz == pytest.approx(read_hz["f at bus 3"], abs=1e-4)
    assert result.scans[-1].frequency_hz == pytest.approx(50, abs=0.01)
    assert (result.status, result.alarms) == ("ok", [])


def test_a_served_dc_bench_has_nothing_of_ac_and_reaches_its_least_losses(tmp_path):
    with served(tmp_path, DC_BENCH, "") as command:
        command.wait_for(r"127\.0\.0\.1:\d+")
        points, case = (tmp_path / "served.csv").read_text(), str(tmp_path / "bench.toml")
        scenario = with_points(tmp_path, points, 8, case=case)
        assert gridflock.probe(scenario).status == "ok"
        result = run_unpaced(scenario)
    assert not {line.split(",")[0] for line in points.splitlines()} & {
        "q",
        "output-q",
        "set-q",
        "f",
    }
    assert (result.status, result.alarms) == ("ok", [])
    # With equal voltages, the two lines are in parallel: 0.0667 ohm, and 6.305 A.
    assert result.losses_mw == pytest.approx(2.65e-6, rel=0.02)
