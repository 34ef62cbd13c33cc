"""Benches on DC, with droop or with impedance loads, against closed forms and published figures."""

from math import pi, sqrt

import pytest

import gridflock
from gridflock.files.loading import load_scenario
from gridflock.model.errors import InputError

TWO_SUPPLIES = """voltage_v = 48
bus = [{number = 1}, {number = 2, load_w = 300}, {number = 3}]
line = [{from = 1, to = 2, r_ohm = 0.2}, {from = 2, to = 3, r_ohm = 0.1}]
source = [{bus = 1, slack = true, max_w = 500}, {bus = 3, voltage_v = 48, max_w = 250}]
"""
AC, DC = "frequency_hz = 60", "dc = true"


@pytest.fixture
def write(tmp_path):
    def write(text, name="bench.toml"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def one_bus(top, load, *sources):
    listed = ", ".join(f"{{bus = 1, {keys}}}" for keys in sources)
    return f"voltage_v = 100\n{top}\nbus = [{{number = 1, {load}}}]\nsource = [{listed}]\n"


def watts(result):
    return [unit.p_mw * 1e6 for unit in result.generators]


def test_two_dc_supplies_share_a_load_by_their_lines(write):
    result = gridflock.powerflow(write("dc = true\n" + TWO_SUPPLIES))
    volts = 24 + sqrt(24**2 - 300 * 0.2 * 0.1 / 0.3)
    assert result.buses[1].vm * 48 == pytest.approx(volts) == pytest.approx(47.580, abs=5e-4)
    assert watts(result) == pytest.approx([100.9, 201.8], abs=0.05)
    assert result.frequency_hz is None


def test_a_dc_bench_that_does_not_say_so_is_told_to(write):
    assert "`dc = true`" in gridflock.powerflow(write(TWO_SUPPLIES)).reason


def test_the_four_inverters_settle_where_gridkit_does():
    result = gridflock.powerflow("microgrid4")
    assert 2 * pi * result.frequency_hz == pytest.approx(311.999575, abs=1e-4)
    assert watts(result) == pytest.approx([22975.4, 22975.8, 17277.8, 17277.2], rel=1e-4)
    q_var = [unit.q_mvar * 1e6 for unit in result.generators]
    assert q_var == pytest.approx([12753.1, 8742.0, 16493.7, 9182.4], rel=2e-4)


def test_studies_of_one_instant_start_where_the_droops_settle():
    flow = gridflock.powerflow("microgrid4")
    estimate = gridflock.estimate("microgrid4", method="central", noise=0)
    assert [bus.vm for bus in estimate.buses] == pytest.approx([bus.vm for bus in flow.buses])
    dispatch = gridflock.optimize("microgrid4", method="central")
    assert dispatch.status == "ok" and dispatch.losses_mw < dispatch.initial_losses_mw
    assert dispatch.initial_losses_mw == pytest.approx(flow.losses_mw, rel=0.01)


@pytest.mark.parametrize(
    "droop",
    ["droop_hz_per_kw = 0.6", f"droop_rad_s_per_w = {1.2e-3 * pi}", "droop_p_percent = 2"],
)
def test_a_droop_may_be_given_in_any_of_its_units(write, droop):
    sources = f"{droop}, max_w = 2000, p_w = 100", "droop_hz_per_kw = 1.2"
    result = gridflock.powerflow(write(one_bus(AC, "load_w = 1000", *sources)))
    assert watts(result) == pytest.approx([700, 300])
    assert result.frequency_hz == pytest.approx(60 - 0.36)


@pytest.mark.parametrize("droop", ["droop_v_per_kvar = 10", "droop_q_percent = 5, max_var = 500"])
def test_the_voltage_falls_with_q_beyond_its_set_point(write, droop):
    source = f"{droop}, q_var = 100, voltage_v = 102, max_w = 99"
    result = gridflock.powerflow(write(one_bus(AC, "load_w = 9, load_var = 400", source)))
    assert result.buses[0].vm == pytest.approx(0.99)


def test_a_slack_with_no_droop_is_a_stiff_grid_beside_those_that_have(write):
    sources = "slack = true", "droop_hz_per_kw = 1, p_w = 300"
    result = gridflock.powerflow(write(one_bus(AC, "load_w = 1000", *sources).replace(
        "{bus = 1, droop", "{bus = 2, droop").replace("}]\nsource", "}, {number = 2}]\nsource")
        + "line = [{from = 1, to = 2, x_ohm = 1}]"))  # fmt: skip
    assert (watts(result), result.frequency_hz) == (pytest.approx([700, 300]), 60)


@pytest.mark.parametrize(
    ("load_w", "outputs", "volts"), [(300, [200, 100], 98), (600, [250, 350], 93)]
)
def test_dc_sources_share_by_droop_up_to_their_ratings(write, load_w, outputs, volts):
    sources = "droop_v_per_kw = 10, max_w = 250", "droop_p_percent = 10, max_w = 500"
    result = gridflock.powerflow(write(one_bus(DC, f"load_w = {load_w}", *sources)))
    assert watts(result) == pytest.approx(outputs)
    assert result.buses[0].vm * 100 == pytest.approx(volts)


@pytest.mark.parametrize(("top", "droop"), [(DC, "droop_v_per_kw"), (AC, "droop_hz_per_kw")])
def test_a_load_beyond_the_ratings_has_no_power_flow(write, top, droop):
    result = gridflock.powerflow(write(one_bus(top, "load_w = 300", f"{droop} = 1, max_w = 250")))
    assert result.status == "not converged" and "cannot carry the load" in result.reason


def test_an_impedance_load_is_a_voltage_divider(write):
    result = gridflock.powerflow(
        write(f"""voltage_v = 100\n{AC}
        bus = [{{number = 1, shunt_r_ohm = 500}}, {{number = 2, load_r_ohm = 8, load_l_mh = 10}}]
        line = [{{from = 1, to = 2, r_ohm = 2, x_ohm = 1}}]
        source = [{{bus = 1}}]""")
    )
    load = complex(8, 2 * pi * 60 * 0.01)
    amperes = 100 / abs(load + 2 + 1j)
    assert result.buses[1].vm * 100 == pytest.approx(amperes * abs(load))
    assert watts(result) == pytest.approx([amperes**2 * 10 + 20])


def test_a_scenario_fills_in_the_droops_that_a_bench_leaves_out(write):
    sources = "droop_hz_per_kw = 1, p_w = 400", "voltage_v = 100, max_w = 500"
    write(one_bus(AC, "load_w = 400", *sources))
    scenario = write('case = "bench.toml"\n[droop]\np_percent = 5', "scenario.toml")
    droop = load_scenario(scenario).grid.droop
    assert droop.frequency_hz == 60
    assert droop.hz_per_mw == pytest.approx([1000, 3 / 500e-6])
    assert gridflock.powerflow(scenario).frequency_hz == pytest.approx(60)


@pytest.mark.parametrize(
    ("top", "load", "source", "cause"),
    [
        (DC + "\nphases = 3", "load_w = 1", "on = true", "line 3: a DC bench has no phases"),
        (DC, "load_var = 1", "on = true", "no vars: remove `load_var`"),
        (DC, "load_l_mh = 1", "on = true", "no reactance"),
        (DC, "load_w = 1", "droop_hz_per_kw = 1", "no frequency"),
        (AC, "load_w = 1", "droop_v_per_kw = 1", "for a bench with `dc = true`"),
        ("", "load_w = 1", "droop_hz_per_kw = 1", "needs `frequency_hz`"),
        (AC, "load_w = 1", "droop_p_percent = 1", "the fall over `max_w`"),
        (AC, "load_w = 1", "droop_hz_per_kw = 1, droop_rad_s_per_w = 1", "not both"),
        (AC, "load_r_ohm = 0", "on = true", "short circuit"),
    ],
)
def test_keys_that_make_no_sense_are_refused(write, top, load, source, cause):
    with pytest.raises(InputError, match=cause):
        gridflock.read_case(write(one_bus(top, load, source)))


@pytest.mark.parametrize(
    ("case", "key", "cause"),
    [
        ("microgrid9a", "utility = 4", "bus 4 has no generator"),
        ("microgrid9a", "utility = 40", "no bus 40"),
        ("microgrid4", "frequency_hz = 60", "own `frequency_hz` is 50"),
    ],
)
def test_a_droop_table_that_does_not_fit_its_case_is_refused(write, case, key, cause):
    with pytest.raises(InputError, match=f"line 3: .*{cause}"):
        load_scenario(write(f'case = "{case}"\n[droop]\n{key}'))
