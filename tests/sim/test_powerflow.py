"""Against PYPOWER's stored answers and circuits solved by hand.

tests/host/files/test_pandapower.py checks taps, shifts and islands against pandapower as well.
"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from flock_sim.network import build_network
from flock_sim.powerflow import no_load_angles, solve_flow
from gridflock.files.cases import read_case
from gridflock.studies.powerflow import powerflow
from tests.conftest import ROOT

pytestmark = pytest.mark.filterwarnings("error")

EXPECTED = json.loads((ROOT / "tests" / "data" / "expected" / "powerflow.json").read_text())


def bus(number, kind=1, p_mw=0.0, va_deg=0.0, vm=1.0):
    return [number, kind, p_mw, 0, 0, 0, 1, vm, va_deg, 0, 1, 1.1, 0.9]


def generator(number, p_mw=0.0, q_max=np.inf, p_max=9, on=1):
    return [number, p_mw, 0, q_max, -q_max, 1, 1, on, p_max, 0]


def line(start, end, r=0.0, x=0.0, ratio=0, shift_deg=0, on=1):
    return [start, end, r, x, 0, 0, 0, 0, ratio, shift_deg, on]


def case(buses, generators, lines):
    return read_case({"baseMVA": 1, "bus": buses, "gen": generators, "branch": lines})


@pytest.mark.parametrize("expected", EXPECTED, ids=lambda expected: expected["case"])
def test_matches_pypower(request, expected):
    path = Path(expected["case"])
    built_in = path.parent.name == "cases"
    result = powerflow(path.stem if built_in else request.getfixturevalue("shared") / path)
    assert result.losses_mw == pytest.approx(expected["losses_mw"], abs=1e-6)
    assert min(state.vm for state in result.buses) == pytest.approx(expected["min_vm"], abs=1e-6)


def test_case_with_arithmetic_in_its_tables(shared):
    grid = read_case(shared / "matpower" / "case533mt_lo.m")
    assert (len(grid.buses), grid.base_mva, grid.buses.base_kv[0]) == (533, 50 / 3, 135 / 3**0.5)
    assert solve_flow(grid).converged


@pytest.mark.parametrize("stored", [(1, 0), (0, 0), (0.2, -150), (1, 1), (1, 30)])
def test_tap_and_shift_of_150_degrees_from_any_stored_voltage(stored):
    """Behind the tap, 1 p.u. through 0.1 gives 1.6 at 0.8 p.u., or at the collapsed 0.2 p.u."""
    buses = [bus(1, 3), bus(2, p_mw=1.6, vm=stored[0], va_deg=stored[1])]
    grid = case(buses, [generator(1)], [line(1, 2, r=0.1, ratio=1.05, shift_deg=150)])
    result = powerflow(grid.with_generators(vm=np.array([1.05])))
    assert (result.buses[1].vm, result.buses[1].va_deg) == pytest.approx((0.8, -150))
    assert result.losses_mw == pytest.approx(0.4)


def test_shifts_that_add_up_to_a_whole_turn_round_a_loop():
    shifts = {(1, 2): 150, (2, 3): 150, (1, 3): -60}
    lines = [line(*ends, x=0.1, shift_deg=shift) for ends, shift in shifts.items()]
    grid = case([bus(1, 3), bus(2), bus(3)], [generator(1)], lines)
    expected = np.exp(1j * np.radians([0, -150, 60]))
    np.testing.assert_allclose(np.exp(1j * no_load_angles(grid, build_network(grid))), expected)
    np.testing.assert_allclose(solve_flow(grid).voltage, expected)


@pytest.mark.parametrize("switch", [1e-7, 1e-13])
def test_near_zero_and_negative_impedances(switch):
    lines = [line(1, 2, 0.15, 0.3), line(2, 3, x=switch), line(3, 4, -0.05, -0.3)]
    flow = solve_flow(case([bus(1, 3), bus(2), bus(3), bus(4, p_mw=1.6)], [generator(1)], lines))
    assert flow.converged
    assert abs(flow.voltage[3]) == pytest.approx(0.8, abs=1e-9)


def test_islands():
    """One has a slack at 30 degrees, one only generators, one nothing; bus 7 is isolated."""
    buses = [bus(1, 3, va_deg=30), bus(2, p_mw=1.6), bus(3, 2, 1.6), bus(4, 2)]
    buses += [bus(5, p_mw=1), bus(6), bus(7, 4, p_mw=1)]
    generators = [generator(1), generator(3, 5, on=0), generator(4), generator(7, 1)]
    lines = [line(1, 2, 0.1), line(3, 4, 0.1), line(5, 6, 0.1), line(2, 5, 0.1, on=0)]
    result = powerflow(case(buses, generators, [*lines, line(2, 7, 0.1)]))
    assert [state.vm for state in result.buses] == pytest.approx([1, 0.8, 0.8, 1, 0, 0, 0])
    assert [state.va_deg for state in result.buses] == pytest.approx([0] * 7, abs=1e-9)
    assert [unit.p_mw for unit in result.generators] == pytest.approx([2, 0, 2, 0])
    assert [unit.vm for unit in result.generators] == pytest.approx([1, 0, 1, 0])
    assert result.dark_buses == [5, 6, 7]


def test_generators_on_one_bus_share_q_by_their_range():
    generators = [generator(1, q_max=1), generator(1, 0.25, q_max=3)]
    grid = case([bus(1, 3, p_mw=1)], generators, []).with_buses(qd_mvar=np.array([2.0]))
    flow = solve_flow(grid)
    assert flow.p_mw.tolist() == pytest.approx([0.75, 0.25])
    assert flow.q_mvar.tolist() == pytest.approx([0.5, 1.5])


def test_command(tmp_path):
    def command(*arguments):
        words = [sys.executable, "-m", "gridflock", "powerflow", *arguments]
        return subprocess.run(words, capture_output=True, text=True, timeout=120)

    assert "Losses: 13.393272 MW" in command("ieee14").stdout
    tables = {
        "bus": [bus(1, 3), bus(2, p_mw=3)],
        "gen": [generator(1)],
        "branch": [line(1, 2, 0.1)],
    }
    (tmp_path / "overloaded.json").write_text(json.dumps({"baseMVA": 1, **tables}))
    overloaded = command(tmp_path / "overloaded.json", "--json")
    result = json.loads(overloaded.stdout)
    assert (overloaded.returncode, result["status"], result["buses"]) == (1, "not converged", [])
    absent = command("absent.m")
    assert (absent.returncode, absent.stderr) == (2, "gridflock: absent.m: no such file\n")
