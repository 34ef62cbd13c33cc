"""The loop closed by the host's relay and by the nodes, around pandapower behind pymodbus."""

import re
import socket
import time
from functools import partial
from math import isnan, nan

import pytest
from typer.testing import CliRunner

from flock_node.standalone.freezing import FreezeWatch
from gridflock import Deployment, Recorder, SetPoint, read_recording, run
from gridflock.cli.app import build_app
from gridflock.files.loading import load_scenario
from gridflock.files.text import builtin_file
from gridflock.plants.alarms import NOT_ARMED
from gridflock.plants.relay.devices import DeviceSet
from gridflock.plants.relay.plant import Relay
from tests.host.plants.test_registers import sunspec
from tests.support.commands import eventually
from tests.support.lab import LEAST_MW, ModbusLab
from tests.support.modbus import Unit, number, serving, words
from tests.support.plants import Script, raised, run_unpaced, with_points
from tests.support.ports import free_port

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower", "ignore::FutureWarning")


@pytest.fixture(params=["host", "nodes"])
def play(tmp_path, request):
    def play(lab, scans, steps=None, edit=str, serial=False, observers=(), arm=True, **keys):
        script = Script(steps, lambda: setattr(lab, "due", True))
        keys["plant"] = {"io": request.param} | keys.get("plant", {})
        with serving(lab.units, serial) as device:
            scenario = with_points(tmp_path, edit(lab.point_list(device)), scans, **keys)
            result = run_unpaced(scenario, script, *observers, arm=arm)
        lab.step()
        return result

    return play


def has(texts, *parts):
    return any(all(part in text for part in parts) for text in texts)


@pytest.mark.parametrize("serial", [False, True], ids=["tcp", "rtu"])
def test_the_nodes_take_it_to_its_least_losses(play, serial):
    lab = ModbusLab(noisy=True)
    result = play(lab, 6, serial=serial)
    assert (result.status, result.basis, result.armed, raised(result)) == (
        "ok",
        "estimate",
        True,
        [],
    )
    assert lab.losses_mw() == pytest.approx(LEAST_MW, rel=2e-3)
    assert lab.units[5].reads == [("input", 0, 18)] * 6
    assert {address for unit in lab.units.values() for address, _ in unit.writes} == {0}


@pytest.mark.parametrize("errors", [[1.05] * 8, [0.95] * 8, [1.05, 0.95] * 4])
def test_impedances_may_be_five_per_cent_off(play, errors):
    lab = ModbusLab(errors, noisy=True)
    result = play(lab, 6)
    assert (result.status, raised(result)) == ("ok", [])
    assert lab.losses_mw() == pytest.approx(lab.least_losses_mw(), rel=1e-2)


def test_without_the_floor_that_error_is_taken_for_false_meters(play):
    result = play(ModbusLab([1.05] * 8), 1, plant={"model_error": 0})
    assert has(result.alarms, "chi-squared") or has(result.alarms, "false")


def test_unarmed_nothing_is_written_and_the_record_says_so(play, tmp_path):
    lab = ModbusLab()
    result = play(lab, 2, observers=[Recorder(tmp_path / "run")], arm=False)
    assert not any(unit.writes for unit in lab.units.values())
    assert not result.armed and has(result.alarms, "not armed")
    assert [each.p_mw > 1 for each in result.set_points] == [True] * 3
    text = (tmp_path / "run").read_text()
    last = read_recording(tmp_path / "run")[-1]
    assert has(last.alarms, "not armed") and not last.summary.armed
    assert last.generators.p_set_mw[1] > 1
    assert tmp_path.name not in text and "points.csv" in text


def test_the_command_writes_only_with_arm(tmp_path):
    lab, scenario = ModbusLab(), tmp_path / "lab.toml"
    scenario.write_text('case = "microgrid9a"\n[plant]\npoints = "points.csv"\ntimeout_s = 30')
    command = ["run", str(scenario), "--runtime", "virtual", "--duration", "1"]
    with serving(lab.units) as device:
        (tmp_path / "points.csv").write_text(lab.point_list(device))
        said = CliRunner().invoke(build_app(), command).output
        assert "Not armed, so nothing was written" in said and not lab.units[2].writes
        said = CliRunner().invoke(build_app(), [*command, "--arm"]).output
        assert "armed" not in said and eventually(lambda: lab.units[2].writes)


def test_run_keeps_to_the_clock_and_needs_arming(tmp_path):
    lab = ModbusLab()
    with serving(lab.units) as device:
        scenario = with_points(tmp_path, lab.point_list(device), 1, scan_s=1)
        started_s = time.monotonic()
        result = run(scenario, deployment=Deployment(runtime="virtual"))
    assert time.monotonic() - started_s >= 1
    assert result.set_points and not lab.units[2].writes


@pytest.mark.parametrize(
    ("fault", "words_"),
    [(4, "exception 4 (device failure)"), (11, "does not answer its gateway")],
)
def test_a_failing_meter_is_named_and_the_rest_carries_on(play, fault, words_):
    lab = ModbusLab()
    lab.units[5].fault = fault
    result = play(lab, 5)
    assert has(result.alarms, "/5", words_, "v at bus 5")
    assert result.status == "ok"
    assert lab.losses_mw() == pytest.approx(LEAST_MW, rel=2e-3)


def test_a_value_that_is_not_implemented_is_named_until_it_returns(play):
    lab = ModbusLab()
    lab.frozen.add(4)
    lab.units[4].put("input", 2, words("f", nan))
    result = play(lab, 4, {1: lab.frozen.clear})
    assert has(raised(result), "p at bus 4 (", "input:2) reads as not implemented")
    assert (result.status, result.alarms) == ("ok", [])


def test_a_frozen_device_is_left_out_until_it_thaws(play):
    lab = ModbusLab(noisy=True)
    result = play(lab, 14, {8: lambda: lab.frozen.add(6), 13: lab.frozen.clear}, arm=False)
    assert len(raised(result)) == 2 and has(raised(result), "/6 is frozen", "p at bus 6")
    assert (result.status, result.alarms) == ("ok", [NOT_ARMED])


@pytest.mark.parametrize(
    ("values", "steered", "frozen"),
    [
        ([1, 2] * 4, False, True),
        ([1, 2] * 4, True, False),  # an exact meter, in a loop that hunts
        (range(8), False, False),  # or under a load that ramps
        ([1, 1, 2, 2] * 4, False, False),  # one that is slower than the scan
    ],
)
def test_only_readings_that_used_to_jitter_can_freeze(values, steered, frozen):
    watch = FreezeWatch()
    for value in [*values, *[values[-1]] * 5]:
        watch.observe([value], steered)
    assert watch.is_frozen() == frozen


def test_a_device_that_restarts_is_named_and_set_again(play):
    lab = ModbusLab()

    def restart():
        lab.units[2].before_read = forget

    def forget():
        lab.units[2].before_read = lambda: None
        lab.units[2].put("holding", 0, words("f", 0))

    result = play(lab, 9, {4: restart})
    assert has(result.alarms, "set-p at bus 2 (", "holding:0) has lost its set-point")
    assert lab.losses_mw() == pytest.approx(LEAST_MW, rel=2e-3)


def without_set_p(*buses):
    starts = tuple(f"set-p,{bus}," for bus in buses)
    return lambda text: "".join(row for row in text.splitlines(True) if not row.startswith(starts))


@pytest.mark.parametrize(
    ("cause", "alarm"),
    [
        ("no point", "the generator at bus 3 takes no set-p, and is dispatched around"),
        ("refuses", "holding:0) answers with exception 3 (illegal data value) when it is written"),
        ("stuck", "the generator at bus 3 does not follow its set-p, and is dispatched around"),
    ],
)
def test_a_generator_that_cannot_be_moved_is_dispatched_around(play, cause, alarm):
    lab = ModbusLab()
    lab.net.gen.loc[3, "p_mw"], lab.response[3] = 0.4, 0  # and not where the case has it
    lab.units[3].write_fault = 3 if cause == "refuses" else None
    lab.step()
    edit = without_set_p(3) if cause == "no point" else str
    result = play(lab, 10 if cause == "stuck" else 6, edit=edit)
    assert result.status == "ok" and has(result.alarms, alarm)
    assert result.generators[2].p_mw == pytest.approx(0.4)
    assert lab.losses_mw() == pytest.approx(lab.least_losses_mw(free=[2]), rel=2e-3)


def test_a_voltage_with_no_point_is_held_when_the_nodes_control_q(play):
    lab = ModbusLab()
    result = play(lab, 5, control={"control": "pq"})
    assert result.status == "ok" and has(result.alarms, "bus 1 takes no set-v")
    assert [each.vm for each in result.set_points] == pytest.approx([1.109, 1.1056, 1.1058], 1e-4)
    assert lab.losses_mw() == pytest.approx(LEAST_MW, rel=2e-3)


def test_an_armed_run_that_can_move_nothing_is_not_ok(play):
    result = play(ModbusLab(), 2, edit=without_set_p(2, 3))
    assert result.status == "unsupported" and "no generator takes a set-point" in result.reason


def test_a_generator_that_lags_is_named_and_gets_there(play):
    lab = ModbusLab()
    lab.response[3] = 0.3
    result = play(lab, 14)
    assert raised(result) == ["the generator at bus 3 lags its set-p"]
    assert result.alarms == []
    assert lab.losses_mw() == pytest.approx(LEAST_MW, rel=2e-3)


@pytest.mark.parametrize("settle_s", [0, 150])
def test_readings_may_straddle_a_change_of_set_point(play, settle_s):
    lab, step = ModbusLab(), ModbusLab.step

    def step_with_a_late_meter():
        """Bus 7's shows what it measured one scan before."""
        before = [value for row, value in lab.values.items() if row[1] == 7]
        step(lab)
        lab.units[7].put("input", 0, words("f", *before))

    lab.step = step_with_a_late_meter
    result = play(lab, 9, plant={"settle_s": settle_s})
    assert has(raised(result), "from bus 7", "reads false") == (not settle_s)
    assert result.status == "ok" and bool(raised(result)) == (not settle_s)
    assert lab.losses_mw() == pytest.approx(LEAST_MW, rel=2e-3)


def test_with_every_device_gone_the_run_is_not_in_control(play):
    lab = ModbusLab()

    def fail():
        for unit in lab.units.values():
            unit.fault = 11

    assert play(lab, 9, {1: fail}).status == "uncontrolled"


def volts(*devices):
    rows = (f"v,{bus},{device},input:0,V\n" for bus, device in enumerate(devices, 1))
    return "kind,bus,device,register,unit\n" + "".join(rows)


def meter():
    return Unit(input=dict(enumerate(words("f", 1000))))


def test_a_silent_device_holds_up_neither_the_scan_nor_the_others(tmp_path):
    silent = meter()
    silent.fault = "silent"
    with serving({1: silent}) as one, serving({1: meter()}) as other:
        text = volts(one.format(1), other.format(1))
        loaded = load_scenario(with_points(tmp_path, text, plant={"timeout_s": 60}))
        devices = DeviceSet(loaded, loaded.points)
        polls = eventually(lambda: devices.poll(0.05)[1])
    devices.close()
    # Its request had neither been answered nor timed out.
    assert list(polls) == [loaded.points[1].device]


def test_a_late_reading_is_named_and_doubted_until_it_is_too_old(tmp_path):
    unit = meter()
    with serving({1: unit}) as device:
        rows = f"p,4,{device.format(1)},input:0,kW\nset-p,2,{device.format(1)},holding:0,MW\n"
        loaded = load_scenario(with_points(tmp_path, volts() + rows))
        devices = DeviceSet(loaded, loaded.points)
        relay, (asked_s, polls) = Relay(loaded, devices), devices.poll(30)
        assert relay.interpret(asked_s, polls)[0].sigma == 0
        relay.apply([SetPoint(2, p_mw=0.7097 + 0.5)])
        devices.close()
    late = relay.interpret(time.monotonic(), polls)[0]
    assert (late.value, late.sigma) == pytest.approx((1, 0.5))
    assert has(relay.alarms(), "too slowly", "may be old: p at bus 4")
    assert isnan(relay.interpret(asked_s + 400, polls)[0].value)
    assert has(relay.alarms(), "too slowly", "leaves out p at bus 4")


def test_a_time_out_is_named_and_the_device_is_tried_again(tmp_path):
    units = {1: meter(), 2: meter()}
    units[1].fault = "silent"
    with serving(units) as device:
        text = volts(device.format(1), device.format(2))
        loaded = load_scenario(with_points(tmp_path, text, plant={"timeout_s": 0.2}))
        devices, (first, second) = DeviceSet(loaded, loaded.points), loaded.points
        eventually(lambda: devices.poll(30)[1][first.device].problem == "does not answer")
        assert eventually(lambda: devices.poll(30)[1][second.device].values) == {second: 1000}
        units[1].fault = None
        assert eventually(lambda: devices.poll(30)[1][first.device].values) == {first: 1000}
        devices.close()


def test_a_server_that_restarts_between_scans_costs_no_reading(tmp_path):
    with serving({1: meter()}, port=free_port()) as device:
        loaded = load_scenario(with_points(tmp_path, volts(device.format(1))))
        devices, (point,) = DeviceSet(loaded, loaded.points), loaded.points
        devices.poll(30)
    with serving({1: meter()}, port=point.device.endpoint.port):
        assert devices.poll(30)[1][point.device].values == {point: 1000}
        devices.close()


def test_a_closed_port_and_a_missing_line_are_named_without_folders(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        port = closed.getsockname()[1]
        text = volts(f"modbus-tcp://127.0.0.1:{port}/1", f"modbus-rtu://{tmp_path}/line/7")
        result = run_unpaced(with_points(tmp_path, text), arm=False)
    assert result.status != "ok"
    assert f"127.0.0.1:{port}/1 takes no connection, which leaves out v at bus 1" in result.alarms
    assert any(alarm.startswith("line/7 is on a serial port that is") for alarm in result.alarms)


def without_outputs(text):
    return "".join(row for row in text.splitlines(True) if not row.startswith("output-p"))


@pytest.mark.parametrize("case", ["lone", "with a load"])
def test_a_deaf_generator_that_tells_no_output_is_not_wound_up(play, tmp_path, case):
    """One ramp's step from 706 kW is 1,150, and its Pmax is 4,000."""
    lab, path = ModbusLab(noisy=True), tmp_path / "case.m"
    lab.response[3] = 0
    text = builtin_file("cases", "microgrid9a").read_text()
    path.write_text(text + "mpc.bus(3, 3) = 0.001;\n" * (case == "with a load"))
    result = play(lab, 9, edit=without_outputs, case=str(path))
    assert has(result.alarms, "bus 3 does not follow its set-p")
    assert max(number("f", words) for _, words in lab.units[3].writes) < 1500
    assert result.generators[2].p_mw == pytest.approx(0.7064, abs=0.02)
    assert lab.losses_mw() == pytest.approx(lab.least_losses_mw(free=[2]), rel=5e-3)


def test_a_lagging_generator_that_tells_no_output_does_not_overshoot(play):
    lab = ModbusLab()
    lab.response = {2: 0.3, 3: 0.3}
    result = play(lab, 12, edit=without_outputs)
    assert has(raised(result), "bus 3 lags its set-p")
    assert max(number("f", words) for _, words in lab.units[3].writes) < 1600
    assert lab.losses_mw() == pytest.approx(LEAST_MW, rel=1e-2)


@pytest.mark.parametrize("scale", ["-1", "0.001"])
def test_a_false_output_is_named_and_the_buss_meter_believed(play, scale):
    lab = ModbusLab()
    result = play(lab, 6, edit=partial(re.sub, r"(output-p,3,.*kW,)", rf"\g<1>{scale}"))
    assert result.alarms == [
        "the output-p of the generator at bus 3 disagrees with its bus's meter"
    ]
    assert lab.losses_mw() == pytest.approx(LEAST_MW, rel=2e-3)


def test_a_slack_that_nothing_reads_is_inferred_from_the_estimate(play, tmp_path):
    """The case has it at its Pmin, as a bench does, so that it would seem unable to give less."""
    lab, path = ModbusLab(), tmp_path / "case.m"
    path.write_text(builtin_file("cases", "microgrid9a").read_text() + "mpc.gen(1, 2) = 0;\n")
    result = play(lab, 6, edit=partial(re.sub, r"(?m)^[pq],1,,.*\n", ""), case=str(path))
    assert (result.status, raised(result)) == ("ok", [])
    assert lab.losses_mw() == pytest.approx(LEAST_MW, rel=2e-3)
    assert result.generators[0].p_mw == pytest.approx(lab.net.res_ext_grid.p_mw[0], rel=0.01)


@pytest.mark.parametrize("order", [1, -1])
def test_a_row_of_its_own_overrules_an_inverter_and_a_meter_hides_none(play, order):
    lab = ModbusLab()
    readings = {"W": 7064, "W_SF": 2, "St": 1, "ACType": 2, "LLV": 11058, "V_SF": -1}
    inverters = {n: sunspec(0, {701: readings, 704: {"WSet_SF": 1}}) for n in (2, 3)}
    meter = sunspec(0, {213: {"PPV": 1105.8}})
    with serving(inverters | {4: meter}, size=400) as device:

        def edit(text):
            head, *rows = without_set_p(3)(without_outputs(text)).splitlines(True)
            rows += [f"sunspec,{min(n, 3)},,{device.format(n)}\n" for n in (2, 3, 4)]
            return "".join([head, *rows[::order]])

        play(lab, 2, edit=edit)
    assert lab.units[2].writes and not inverters[2].writes and inverters[3].writes
