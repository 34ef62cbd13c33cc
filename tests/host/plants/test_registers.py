"""What goes over the wire: types, requests, Eastron's maps, and SunSpec against pysunspec2."""

import socketserver
import threading
from contextlib import closing, contextmanager
from math import isnan, sqrt

import pytest
from sunspec2.device import Model
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from gridflock import GeneratorStatus, Reading, SetPoint
from gridflock.files.loading import load_scenario
from gridflock.plants.relay.devices import DeviceSet
from gridflock.plants.relay.plant import Relay
from tests.support.modbus import Unit, serving, words
from tests.support.plants import with_points

HEADER = "kind,bus,device,register,type,unit,scale\n"


@contextmanager
def relayed(folder, unit, rows, size=300):
    """`@` in the rows stands for the device."""
    with serving({1: unit}, size=size) as device:
        text = HEADER + rows.replace("@", device.format(1))
        loaded = load_scenario(with_points(folder, text, scan_s=20, plant={"revert_s": 90}))
        with closing(DeviceSet(loaded, loaded.points)) as devices:
            yield Relay(loaded, devices), loaded.points[0].device.endpoint.port


def values(relay):
    return [item.value for item in relay.read(0) if isinstance(item, Reading)]


def status(relay, bus):
    return next(i for i in relay.read(0) if isinstance(i, GeneratorStatus) and i.bus == bus)


def test_each_type_is_read_in_both_word_orders(tmp_path):
    stored = {
        "float32": ([0x4366, 0x8000], 230.5), "float32-swapped": ([0x8000, 0x4366], 230.5),
        "int16": ([0xFFFE], -2), "uint16": ([0xFFFE], 65534), "int32": ([0xFFFF, 0xFFFE], -2),
        "int32-swapped": ([0, 1], 65536), "uint32": ([0x8000, 1], 2**31 + 1),
    }  # fmt: skip
    unit, rows = Unit(), ""
    for type_, (registers, _) in stored.items():
        rows += f"p,4,@,input:{len(unit.tables['input'])},{type_},MW\n"
        unit.put("input", len(unit.tables["input"]), registers)
    with relayed(tmp_path, unit, rows) as (relay, _):
        assert values(relay) == [value for _, value in stored.values()]


def test_a_map_takes_as_few_requests_as_the_device_allows(tmp_path):
    rows = "".join(f"p,4,@,input:{at},uint16,MW\n" for at in (0, 1, 60, 124, 125, 200))
    whole = Unit(input={at: at for at in range(300)})
    with relayed(tmp_path, whole, rows) as (relay, _):
        assert values(relay) == [0, 1, 60, 124, 125, 200]
    assert whole.reads == [("input", 0, 125), ("input", 125, 76)]

    holed = Unit(input={at: at for at in range(200) if at != 100})
    with relayed(tmp_path, holed, rows) as (relay, _):
        values(relay)
        holed.reads.clear()
        *found, missing = values(relay)
        assert found == [0, 1, 60, 124, 125] and isnan(missing)
        assert "input:200) answers with exception 2" in relay.alarms()[0]
    assert [read[1:] for read in holed.reads] == [(0, 61), (124, 1), (125, 1), (200, 1)]


def test_a_set_point_that_does_not_fit_its_register_is_not_written(tmp_path):
    unit = Unit(holding={0: 0}, input={0: 1})
    rows = "p,4,@,input:0,int16,W\nset-p,2,@,holding:0,int16,W,10\n"
    with relayed(tmp_path, unit, rows) as (relay, _):
        for p_mw in 0.25, 0.4:
            assert status(relay, 2).takes == ["p"]
            relay.apply([SetPoint(2, p_mw=p_mw)])
        assert status(relay, 2).takes == []
        assert "cannot hold its set-point as int16" in relay.alarms()[0]
    assert unit.writes == [(0, [25_000])]


@pytest.mark.parametrize(
    ("preset", "addresses", "vm"),
    [("sdm120", (0, 12, 24), 0.6), ("sdm630", (42, 52, 60), 0.6 * sqrt(3))],
)
def test_an_eastron_meter_is_one_request(tmp_path, preset, addresses, vm):
    unit = Unit(input=dict.fromkeys(range(80), 0))
    for address, value in zip(addresses, (600, 5000, -250), strict=True):
        unit.put("input", address, words("f", value))
    with relayed(tmp_path, unit, f"{preset},6,@,,,,-1\n") as (relay, _):
        assert values(relay) == pytest.approx([vm, -0.005, 0.00025])
    assert len(unit.reads) == 1


def sunspec(base, models):
    """Laid out by pysunspec2's definitions. A point that is not given is not implemented."""
    data = b"SunS"
    for number, points in {1: {"Mn": "a lab"}, **models}.items():
        model = Model(number)
        for name, value in points.items():
            model.points[name].value = value
        body = model.get_mb()[4:]
        data += number.to_bytes(2) + (len(body) // 2).to_bytes(2) + body
    data += b"\xff\xff\0\0"
    return Unit(
        holding={base + n: int.from_bytes(data[2 * n : 2 * n + 2]) for n in range(len(data) // 2)}
    )


def theirs(port):
    device = SunSpecModbusClientDeviceTCP(1, "127.0.0.1", port, timeout=30)
    device.scan()
    return device


INTEGERS = {"V_SF": -1, "W": 1234, "W_SF": 2}
INVERTER = INTEGERS | {"VAr": -321, "VAr_SF": 1, "St": 4, "PhVphA": 6001}
FLOATS = {"W": 123400.0, "VAr": -3210.0, "St": 4, "PhVphA": 600.5}
DER = INTEGERS | {"Var": -321, "Var_SF": 1, "St": 1, "ACType": 2, "LLV": 10402, "LNV": 6001}


@pytest.mark.parametrize(
    ("base", "number", "points", "volts", "gain"),
    [
        (40000, 103, INVERTER | {"PPVphAB": 10402}, "PPVphAB", 1),
        (50000, 103, INVERTER, "PhVphA", sqrt(3)),
        (0, 101, INVERTER, "PhVphA", 1),
        (0, 113, FLOATS | {"PPVphAB": 1040.0}, "PPVphAB", 1),
        (0, 111, FLOATS, "PhVphA", 1),
        (0, 701, DER, "LLV", 1),
        (0, 701, DER | {"ACType": 0}, "LNV", 1),
        *((0, n, INTEGERS | {"VAR": -321, "VAR_SF": 1, "PhV": 6001}, "PhV", 1) for n in [201]),
        *(
            (0, n, INTEGERS | {"VAR": -321, "VAR_SF": 1, "PhV": 6001}, "PhV", sqrt(3))
            for n in (203, 204)
        ),
        *((0, n, {"W": 9.0, "VAR": -3.0, "PhV": 600.0}, "PhV", 1) for n in [211]),
        *((0, n, {"W": 9.0, "VAR": -3.0, "PPV": 1040.0}, "PPV", 1) for n in (213, 214)),
    ],
)
def test_sunspec_reads_agree_with_pysunspec2(tmp_path, base, number, points, volts, gain):
    unit = sunspec(base, {number: points})
    with relayed(tmp_path, unit, "sunspec,3,@\n", base + 400) as (relay, port):
        ours, generator = values(relay), status(relay, 3)
        model = theirs(port).models[number][0]
    q_name = next(name for name in points if name.lower() == "var")
    v, p, q = (model.points[name].cvalue for name in (volts, "W", q_name))
    assert ours == pytest.approx([v * gain / 1000, p / 1e6, q / 1e6])
    if "St" in points:
        assert (generator.p_mw, generator.running, generator.takes) == (ours[1], True, [])


@pytest.mark.parametrize("timer", [{"WSetRvrtTms": 0, "VarSetRvrtTms": 0}, {}])
def test_pysunspec2_reads_back_what_is_written(tmp_path, timer):
    controls = {"WSet_SF": 1, "VarSet_SF": -1, "WSetEna": 0, "VarSetEna": 0, "VarSetPri": 1}
    unit = sunspec(0, {701: DER, 704: controls | timer})
    with relayed(tmp_path, unit, "sunspec,3,@\n", 400) as (relay, port):
        assert status(relay, 3).takes == ["p", "q"]
        relay.apply([SetPoint(3, p_mw=1.25, q_mvar=-0.0042)])
        relay.read(0)
        assert relay.alarms() == []
        found = {name: point.cvalue for name, point in theirs(port).models[704][0].points.items()}
    revert_s = 90 if timer else None
    expected = {
        "WSet": 1_250_000, "WSetMod": 1, "WSetEna": 1, "WSetRvrtTms": revert_s, "VarSet": -4200,
        "VarSetMod": 4, "VarSetEna": 1, "VarSetRvrtTms": revert_s, "VarSetPri": 1,
    }  # fmt: skip
    assert {name: found[name] for name in expected} == expected


@pytest.mark.parametrize(
    ("models", "alarm"),
    [
        ({103: INTEGERS | {"PhVphA": 6001, "St": 4}}, "q at bus 3 (@) reads as not implemented"),
        ({}, "@ has none of SunSpec's models"),
        (None, "@ is no SunSpec device"),
    ],
)
def test_what_a_sunspec_device_lacks_is_named(tmp_path, models, alarm):
    unit = Unit() if models is None else sunspec(0, models)
    with relayed(tmp_path, unit, "sunspec,3,@\n") as (relay, port):
        assert isnan(values(relay)[2])
        assert relay.alarms()[0].startswith(alarm.replace("@", f"127.0.0.1:{port}/1"))


def test_a_contact_may_read_one_when_it_is_off(tmp_path):
    unit = Unit(input={0: 1, 1: 1, 2: 1})
    rows = "p,4,@,input:0,int16,W\nrunning,2,@,input:1,uint16\nrunning,3,@,input:2,uint16,,-1\n"
    with relayed(tmp_path, unit, rows) as (relay, _):
        assert [status(relay, bus).running for bus in (1, 2, 3)] == [None, True, False]


@pytest.mark.parametrize(
    "body", [b"\4\2\0", b"\4\xff\0\1", b"\4\4\0\1\0\2", b"\4", b"\x84", b"\1\1\1", b"\x63\0", b""]
)
def test_a_malformed_answer_gives_no_value(tmp_path, body):
    class Answer(socketserver.BaseRequestHandler):
        def handle(self):
            head = self.request.recv(260)[:4]
            self.request.sendall(head + (len(body) + 1).to_bytes(2) + b"\1" + body)

    with socketserver.TCPServer(("127.0.0.1", 0), Answer) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        row = f"p,4,modbus-tcp://127.0.0.1:{server.server_address[1]}/1,input:0,int16,W"
        loaded = load_scenario(with_points(tmp_path, HEADER + row))
        with closing(DeviceSet(loaded, loaded.points)) as devices:
            (poll,) = devices.poll(60)[1].values()
    assert not poll.values and (poll.problem or poll.faults)
