"""Imported networks against pandapower's own power flow."""

import copy
import json

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from gridflock.files.cases import read_case
from gridflock.model.errors import InputError
from gridflock.studies.optimize import optimize
from gridflock.studies.powerflow import powerflow

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore:::pandapower", "ignore::FutureWarning")

CABLE = "NA2XS2Y 1x95 RM/25 12/20 kV"


@pytest.fixture(scope="module")
def substation():
    net = pp.create_empty_network(sn_mva=10, f_hz=60)
    for index, kv in {0: 110, 1: 110, 5: 20, 6: 20, 7: 20, 8: 20, 12: 10, 13: 0.4, 14: 20}.items():
        pp.create_bus(net, kv, index=index)
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_switch(net, 0, 1, "b")
    pp.create_transformer(net, 1, 5, "25 MVA 110/20 kV", tap_pos=-2)
    pp.create_transformer(net, 1, 5, "40 MVA 110/20 kV", tap_pos=-1)
    pp.create_transformer(net, 7, 13, "0.4 MVA 20/0.4 kV", tap_pos=1, parallel=2)
    pp.create_transformer3w(net, 0, 14, 12, "63/25/38 MVA 110/20/10 kV", tap_pos=2)
    for start, end in ((5, 6), (5, 6), (6, 7), (8, 5)):
        pp.create_line(net, start, end, 3, CABLE)
    pp.create_switch(net, 7, 8, "b")
    pp.create_switch(net, 8, 3, "l", closed=False)
    for bus, p_mw in ((6, 3), (8, 2), (12, 9), (13, 0.3), (14, 4)):
        pp.create_load(net, bus, p_mw, p_mw / 3, scaling=0.9)
    pp.create_sgen(net, 7, 1, -0.2, scaling=0.5)
    pp.create_gen(net, 6, 2, vm_pu=1.03)
    pp.create_shunt(net, 8, -0.5, 0.01, vn_kv=21, step=2, max_step=2)
    return net


@pytest.fixture
def net(substation):
    return copy.deepcopy(substation)


def setting(table, row, **cells):
    def change(net):
        for column, value in cells.items():
            net[table].loc[row, column] = value

    return change


def other_elements(net):
    pp.create_storage(net, 7, 0.4, 1, q_mvar=0.1)
    pp.create_motor(net, 12, 1.5, 0.85, efficiency_percent=93, loading_percent=80)
    pp.create_ward(net, 14, 1, 0.2, 0.3, -0.4)
    pp.create_xward(net, 12, 1, 0.2, 0.3, 0.4, 0.5, 4, 1.01)
    pp.create_impedance(net, 6, 8, 0.02, 0.05, 5, gf_pu=0.01, bf_pu=0.02, gt_pu=0, bt_pu=0.05)
    pp.create_sgen(net, 6, 0.5, 0.3)


def second_island(net):
    first, second = pp.create_buses(net, 2, 20)
    pp.create_line(net, first, second, 2, CABLE)
    pp.create_gen(net, first, 0, vm_pu=0.99, slack=True)
    pp.create_load(net, second, 1)


CHANGES = {
    "as built": lambda net: None,
    "other elements": other_elements,
    "second island": second_island,
    "second slack": lambda net: pp.create_ext_grid(net, 8, 1.02, va_degree=-151),
    "island with no slack": setting("line", [0, 1], in_service=False),
    "bus switch open": setting("switch", 1, closed=False),
    "bus switch with ohms": setting("switch", 1, z_ohm=0.5),
    "ring closed": setting("switch", 2, closed=True),
    "bus out of service": setting("bus", 7, in_service=False),
    "trafo open below": lambda net: pp.create_switch(net, 5, 0, "t", closed=False),
    "trafo open above": lambda net: pp.create_switch(net, 1, 0, "t", closed=False),
    "winding open": lambda net: pp.create_switch(net, 12, 0, "t3", closed=False),
    "tap on the low side": setting("trafo", 0, tap_side="lv", tap_step_degree=30.0),
    "ideal shifter": setting("trafo", 0, tap_changer_type="Ideal"),
    "uneven leakage": setting(
        "trafo", [0, 1, 2], leakage_resistance_ratio_hv=0.2, leakage_reactance_ratio_hv=0.9
    ),
    "tap at the star": setting(
        "trafo3w", 0, tap_side="mv", tap_at_star_point=True, tap_step_degree=0.0
    ),
    "shifted winding": setting("trafo3w", 0, tap_side="lv", shift_lv_degree=150.0),
    "leaky parallel line": setting("line", 2, g_us_per_km=20.0, parallel=2),
    "pi model": lambda net: pp.set_user_pf_options(net, trafo_model="pi"),
}


def assert_same_voltages(net, source):
    found = {state.bus: state for state in powerflow(source).buses}
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    for bus, expected in net.res_bus.fillna(0).iterrows():
        assert found[bus].vm == pytest.approx(expected.vm_pu, abs=1e-8)
        assert found[bus].va_deg == pytest.approx(expected.va_degree, abs=1e-6)


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_voltages(net, change):
    change(net)
    assert_same_voltages(net, net)


def test_json_file_with_powers_and_losses(net, tmp_path):
    net.switch.loc[2, "closed"] = True
    pp.to_json(net, str(tmp_path / "net.json"))
    assert_same_voltages(net, tmp_path / "net.json")
    result = powerflow(tmp_path / "net.json")
    expected = [net[f"res_{table}"].iloc[0] for table in ("ext_grid", "gen", "sgen")]
    np.testing.assert_allclose(
        [(unit.p_mw, unit.q_mvar) for unit in result.generators],
        [(unit.p_mw, unit.q_mvar) for unit in expected],
        atol=1e-4,
    )
    losses = sum(net[f"res_{table}"].pl_mw.sum() for table in ("line", "trafo", "trafo3w"))
    assert result.losses_mw == pytest.approx(losses, abs=1e-4)


def test_limits(net):
    net.line["max_loading_percent"] = 50.0
    net.gen["max_p_mw"] = 4.0
    grid = read_case(net)
    assert grid.branches.rate_mva[0] == pytest.approx(0.5 * 0.252 * 20 * 3**0.5)
    assert grid.generators.p_min_mw.tolist() == [-np.inf, 0, 0.5]
    assert grid.generators.p_max_mw.tolist() == [np.inf, 4, 0.5]


def test_what_cannot_be_represented_is_named_at_once(net):
    pp.create_dcline(net, 5, 14, 1, 1, 0, 1, 1)
    pp.create_asymmetric_load(net, 13, p_a_mw=0.01)
    pp.create_svc(net, 6, 1, -10, 1, 140, in_service=False)
    pp.create_load(net, 6, 1, const_z_p_percent=30, name="heater")
    pp.create_impedance(net, 6, 8, 0.02, 0.05, 5, rtf_pu=0.03)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    net.trafo.loc[1, "tap_dependency_table"] = True
    net.line.loc[2, "r_ohm_per_km"] = np.nan
    with pytest.raises(InputError, match="has 7 problems") as refusal:
        read_case(net)
    names = "`dcline` 0", "`asymmetric_load` 0", "load 5 (`heater`)", "impedance 0", "trafo 1"
    for name in (*names, "line 2: `r_ohm_per_km` is missing", "enforce_q_lims"):
        assert name in str(refusal.value)


def test_a_file_cannot_import_a_module(net, tmp_path, monkeypatch):
    (tmp_path / "named_in_the_file.py").write_text("raise SystemExit")
    monkeypatch.syspath_prepend(tmp_path)
    content = json.loads(pp.to_json(net))
    content["_object"]["extra"] = {"_module": "named_in_the_file", "_class": "x", "_object": "1"}
    (tmp_path / "net.json").write_text(json.dumps(content))
    assert powerflow(tmp_path / "net.json").status == "ok"


def test_voltage_limits_of_sources(net):
    net.ext_grid["controllable"] = True
    net.gen["max_vm_pu"] = 1.04
    grid = read_case(net)
    assert grid.buses.vm_max[grid.generator_rows[:2]].tolist() == [1.1, 1.04]
    del net.ext_grid["controllable"]
    net.gen["controllable"] = False
    grid = read_case(net)
    for limit in grid.buses.vm_min, grid.buses.vm_max:
        assert limit[grid.generator_rows[:2]].tolist() == [1.02, 1.03]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (setting("line", 1, max_loading_percent=np.nan), "`max_loading_percent`, of line 1"),
        (setting("switch", 0, in_ka=1.0), "`in_ka` of switch 0"),
        (setting("load", 2, controllable=True), "(`controllable`) of load 2"),
        (setting("sgen", 0, controllable=True, bus=6), "move Q"),
        (setting("gen", 0, reactive_capability_curve=True), "curve of gen 0"),
        (setting("gen", 0, sn_mva=3.0), "`sn_mva` of gen 0"),
        (setting("bus", 0, max_vm_pu=1.01), "voltage limits of bus 0"),
    ],
)
def test_what_a_dispatch_does_not_keep_is_named(net, change, named):
    for table in "line", "trafo", "trafo3w":
        net[table]["max_loading_percent"] = 100.0
    change(net)
    (text,) = read_case(net).unkept
    assert named in text


def test_generators_on_both_sides_of_a_closed_switch():
    """Both give all the P that they can, and share one voltage, as if the buses were one."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 20)
    pp.create_ext_grid(net, 0, 1.02)
    pp.create_lines(net, [0, 2], [1, 3], 5, CABLE)
    pp.create_switch(net, 1, 2, "b")
    pp.create_load(net, 3, 3, 1)
    for bus, size in (1, 1), (2, 0.1):
        limits = {"max_p_mw": size, "min_q_mvar": -size, "max_q_mvar": size}
        pp.create_gen(net, bus, size, 1.01, controllable=True, **limits)
    result = optimize(net, method="central", control="pq")
    assert abs(result.generators[2].q_mvar) < 0.1001

    def losses_mw(vm):
        net.gen["vm_pu"] = vm
        pp.runpp(net, numba=False)
        return net.res_line.pl_mw.sum()

    best = minimize_scalar(losses_mw, bounds=(1, 1.02), options={"xatol": 1e-5})
    assert result.losses_mw == pytest.approx(best.fun, rel=1e-4)
