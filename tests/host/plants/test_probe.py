"""`gridflock probe`, and `gridflock plant` as independent clients see it."""

import re
import shutil
import subprocess

import pytest
from pymodbus.client import ModbusTcpClient

from gridflock import InputError, probe, serve_plant
from tests.support.commands import Command, eventually
from tests.support.lab import LEAST_MW, ModbusLab
from tests.support.modbus import number, serving, words
from tests.support.plants import run_unpaced, with_points

pytestmark = pytest.mark.filterwarnings("ignore:::pandapower", "ignore::FutureWarning")


@pytest.fixture(scope="module")
def lab():
    """Its loads are not the case's, as no real plant's are."""
    lab = ModbusLab(noisy=True)
    lab.net.load["p_mw"] *= 0.6
    lab.step()
    with serving(lab.units) as device:
        yield lab.point_list(device)
    assert not any(unit.writes for unit in lab.units.values())


def test_a_sound_list_is_shown_raw_and_converted(tmp_path, lab):
    result = probe(with_points(tmp_path, lab))
    assert (result.status, len(result.points)) == ("ok", len(lab.splitlines()) - 1)
    load = next(point for point in result.points if point.point == "p at bus 4")
    assert (load.register, load.unit, load.converted_unit) == ("input:2", "kW", "MW")
    assert (load.raw, load.converted) == pytest.approx((-810, -0.81), rel=0.01)


@pytest.mark.parametrize(
    ("start", "row", "advice"),
    [
        ("p,4,,", "input:2,,kW,-1,2", "the sign is likely wrong: try scale 1"),
        ("p,4,5,", "input:6,,W,,2", "the scale or the unit is likely wrong: try scale 1000"),
        ("p,5,,", "input:2,,kW,10,2", "the scale or the unit is likely wrong: try scale 1"),
        ("v,6,,", "input:0,,V,0.57735,2", "the scale or the unit is likely wrong: try scale 1"),
        ("v,6,,", "input:0,float32-swapped,V,,2", "the word order is likely wrong: try float32"),
        ("p,6,,", "input:3,,kW,,2", "the address is likely off by one: try input:2"),
        ("set-p,2,,", "holding:0,,W,,", "the scale or the unit is likely wrong: try scale 1000"),
        ("p,6,,", "input:0,,kW,2.5,2", "the other readings suggest about -6"),
    ],
)
def test_a_slip_is_pointed_out_and_no_other_row_is_blamed(tmp_path, lab, start, row, advice):
    text = re.sub(rf"^({start}[^,]+,).*", rf"\g<1>{row}", lab, flags=re.MULTILINE)
    result = probe(with_points(tmp_path, text))
    (doubted,) = [point for point in result.points if point.advice]
    assert result.status == "doubtful" and advice in doubted.advice
    assert doubted.register == row.split(",")[0]


def test_a_point_that_gives_no_value_is_named(tmp_path, lab):
    result = probe(with_points(tmp_path, lab.replace("/4,input:0,", "/4,input:90,")))
    (failed,) = [point for point in result.points if point.problem]
    assert (result.status, failed.point, failed.raw) == ("unreadable", "v at bus 4", None)
    assert "illegal data address" in failed.problem


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    (folder / "lab.toml").write_text(
        'case = "microgrid9a"\n[plant]\npoints = "points.csv"\n'
        '[[event]]\ndo = "drop-meter"\nbus = 5\nkind = "v"\n'
    )
    points = folder / "points.csv"
    with Command("plant", folder / "lab.toml", "--modbus", 0, "--points", points) as command:
        yield int(command.wait_for(r"127\.0\.0\.1:(\d+)")[1]), points.read_text()


@pytest.mark.skipif(not shutil.which("mbpoll"), reason="needs mbpoll")
def test_mbpoll_reads_the_served_plant(served):
    def mbpoll(*options):
        command = ["mbpoll", "-1", "-0", "-o", "10", "-p", str(served[0]), *options, "127.0.0.1"]
        said = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", said, re.MULTILINE)]

    assert f"p,4,,1,modbus-tcp://127.0.0.1:{served[0]}/4,input:2,float32,kW" in served[1]
    assert mbpoll("-a", "4", "-t", "3:float", "-B", "-r", "2") == pytest.approx([-1350], rel=0.02)
    assert mbpoll("-a", "2", "-t", "1", "-r", "0", "-c", "2") == [1, 1]


def test_the_served_plant_follows_set_points_and_refuses_nonsense(served):
    with ModbusTcpClient("127.0.0.1", port=served[0], timeout=30) as client:

        def output_kw():
            return number("f", client.read_input_registers(10, count=2, device_id=2).registers)

        assert not client.write_registers(0, words("f", 900), device_id=2).isError()
        assert eventually(output_kw) == pytest.approx(900)
        assert client.write_registers(0, [0x7FC0, 0], device_id=2).exception_code == 3
        assert client.write_registers(4, words("f", 1), device_id=2).exception_code == 3
        assert client.read_holding_registers(0, device_id=4).exception_code == 2
        assert output_kw() == pytest.approx(900)


def test_the_list_that_it_writes_closes_the_loop(served, tmp_path):
    result = run_unpaced(with_points(tmp_path, served[1], 5))
    assert result.status == "ok" and result.losses_mw == pytest.approx(LEAST_MW, rel=0.02)
    (alarm,) = result.alarms
    assert alarm.startswith("v at bus 5 (") and alarm.endswith("not implemented")


def test_a_labs_own_list_is_not_overwritten(tmp_path):
    (tmp_path / "points.csv").write_text("kind,bus,device\n")
    with pytest.raises(InputError, match="was not written by `gridflock plant`"):
        serve_plant("microgrid9a", 0, tmp_path / "points.csv")
