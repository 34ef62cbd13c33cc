"""Point lists, and the [plant] table of a scenario. No device is contacted."""

from math import isnan, sqrt
from pathlib import Path

import pytest

from gridflock import InputError, read_case, read_scenario
from gridflock.files.loading import load_scenario
from gridflock.files.points import read_points
from gridflock.files.reading_log import read_log
from tests.support.plants import with_points

HEADER = "kind,bus,to,circuit,device,register,type,unit,scale,sigma\n"
SOUND = "v,4,,,@,input:0,,kV\n"


def read(folder, rows, header=HEADER, case="feeder33_dg"):
    text = header + rows.replace("@", "modbus-tcp://127.0.0.1:5020/4")
    (folder / "points.csv").write_text(text)
    return read_points(folder / "points.csv", read_case(case))


def test_units_become_ours(tmp_path):
    rows = "p,4,5,,@,input:12,int32,W,-1,2000\nq,4,,,@,input:0,,pu\ni,4,5,,@,input:0,,A\n"
    volts, watts, per_unit, amperes = read(tmp_path, SOUND + rows)
    base_mva = read_case("feeder33_dg").base_mva
    assert 12.66 * volts.factor == pytest.approx(1)
    assert (watts.factor, watts.sigma, per_unit.factor) == (-1e-6, 0.002, base_mva)
    assert base_mva * 1e6 / (sqrt(3) * 12660) * amperes.factor == pytest.approx(1)


def test_a_bench_of_one_phase_has_its_own_amperes(tmp_path):
    bench = str(Path(__file__).parents[3] / "examples/bench.toml")
    text = HEADER + "i,1,2,,modbus-rtu://COM3/1,input:0,,A"
    loaded = load_scenario(with_points(tmp_path, text, case=bench))
    assert loaded.grid.base_mva * 1e6 / 24 * loaded.points[0].factor == pytest.approx(1)


def test_a_spreadsheets_spelling_is_read(tmp_path):
    header = "Our bench\n\nKind;From bus;Device;Address;Type;Units;Scale;Note\n"
    rows = "V;4;@;Input: 0x0C;UINT16;kv;0,01;panel\nSet P;1;@;HOLDING:2;int32_swapped;KW;;\n"
    volts, setting = read(tmp_path, rows, header)
    assert (volts.register.address, volts.register.type, volts.scale) == (12, "uint16", 0.01)
    assert (setting.kind, setting.register.swapped, setting.factor) == ("set-p", True, 0.001)


@pytest.mark.parametrize(
    ("device", "expected"),
    [
        ("modbus-tcp://Meter.invalid/3", {"host": "meter.invalid", "port": 502}),
        ("modbus-tcp://[::1]:5020/3", {"host": "::1", "port": 5020}),
        ("modbus-rtu://COM3/3?baud=2400&parity=e", {"host": "COM3", "baud": 2400, "parity": "E"}),
        ("modbus-rtu:///dev/ttyUSB0/3", {"host": "/dev/ttyUSB0", "baud": 9600}),
        (
            "modbus-rtu:///dev/by-path/pci-0:14.0-usb-0:1/3",
            {"host": "/dev/by-path/pci-0:14.0-usb-0:1"},
        ),
    ],
)
def test_a_device_is_understood(tmp_path, device, expected):
    (point,) = read(tmp_path, SOUND.replace("@", device))
    assert point.device.unit == 3 and expected.items() <= vars(point.device.endpoint).items()


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("set_pp,1,,,@,holding:0,,kW", "did you mean `set-p`"),
        ("p,99,,,@,input:0,,kW", "has no bus 99"),
        ("p,4,9,,@,input:0,,kW", "no line between buses 4 and 9"),
        ("p,4,,,@,input:0,,kV", "unit `kV` is none of pu, W, kW, MW"),
        ("p,4,,,@,input:0,,mW", "`mW` would be a thousandth"),
        ("p,4,,,@,input:0", "unit is empty"),
        ("p,4,,,@,40001,,kW", "register needs its table"),
        ("p,4,,,@,input:70000,,kW", "must be from 0 to 65535"),
        ("p,4,,,@,input:65535,,kW", "runs past the last register"),
        ("p,4,,,@,coil:0,,kW", "is one bit"),
        ("p,4,,,@,input:0,float64,kW", "type `float64` is none of"),
        ("p,4,,,@,input:0,,kW,0", "scale is 0"),
        ("p,4,,,@,input:0,,kW,,-1", "sigma is -1"),
        ("p,4,,,127.0.0.1,input:0,,kW", "has none of the forms"),
        ("p,4,,,modbus-tcp://127.0.0.1:5020,input:0,,kW", "does not have the form"),
        ("p,4,,,modbus-rtu://COM3/0,input:0,,kW", "must be from 1 to 247"),
        ("p,4,,,modbus-rtu://COM3/1?bauds=1,input:0,,kW", "unknown option `bauds`"),
        ("p,4,,,udp://127.0.0.1:1?listen=2,0,,kW", "needs `format=`"),
        ("p,4,,,udp://127.0.0.1:1?format=opal.asyncip&listen=2,64,,kW", "index from 0 to 63"),
        ("breaker,4,,,@,coil:0", "a breaker needs `to`"),
        ("set-p,4,,,@,holding:0,,kW", "bus 4 has no generator"),
        ("set-p,1,,,@,input:0,,kW", "must be a holding register"),
        ("sdm630,4,,,@,input:0", "`register` must be empty"),
        ("breaker,4,5,,@,coil:0\nbreaker,5,4,,@,coil:1", "from bus 5 to 4 is already on line 3"),
        ("set-p,1,,,@,holding:0,,kW\nset-q,1,,,@,holding:1,,var", "is already on line 3"),
        ("sdm120,4,,,modbus-rtu://A/1\nsdm120,5,,,modbus-rtu://A/2?baud=2400", "other settings"),
    ],
)
def test_a_faulty_row_is_named(tmp_path, row, cause):
    with pytest.raises(InputError) as raised:
        read(tmp_path, SOUND + row)
    assert f"line {3 + row.count(chr(10))}: " in str(raised.value) and cause in str(raised.value)


def test_a_log_has_the_units_and_dead_meters_of_a_measurement_file(tmp_path):
    (tmp_path / "log.csv").write_text(
        "time,kind,bus,value,sigma,unit\n1 Mar 2025 14:30,p,4,-120,2,kW\n1 Mar 2025 14:31,p,4,#N/A"
    )
    (start_s, first), (later_s, dead) = read_log(tmp_path / "log.csv", read_case("feeder33"))
    assert (start_s, later_s, first.value, first.sigma) == pytest.approx((0, 60, -0.12, 0.002))
    assert isnan(dead.value)


def test_volts_need_a_base(tmp_path):
    grid = read_case("microgrid9a")
    (tmp_path / "points.csv").write_text(HEADER + "v,4,,,modbus-rtu://COM3/1,input:0,,V")
    with pytest.raises(InputError, match="gives bus 4 no base voltage"):
        read_points(tmp_path / "points.csv", grid.with_buses(base_kv=0 * grid.buses.base_kv))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('log = "lab.toml"\nio = "nodes"', 'it needs io = "host"'),
        ('points = "p.csv"\nlog = "lab.toml"', "not both"),
        ('log = "missing.csv"', "there is no file `missing.csv`"),
        ('points = "missing.csv"', "missing.csv"),
    ],
)
def test_a_faulty_plant_table_is_named(tmp_path, keys, cause):
    (tmp_path / "lab.toml").write_text(f'case = "microgrid9a"\n[plant]\n{keys}')
    with pytest.raises(InputError, match=cause):
        load_scenario(read_scenario(tmp_path / "lab.toml"))
