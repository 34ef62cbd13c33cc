"""The pin drivers and the button, against stand-ins for `machine` and `network`."""

import json
import random
import sys
from collections import defaultdict
from importlib import import_module
from math import cos, hypot, pi, radians, sin, sqrt
from pathlib import Path
from types import SimpleNamespace

import pytest

from flock_node.model.area import Area
from flock_protocol.config import ABSENT, CURRENT, NO_LINE, REAL, P, Q, V
from flock_protocol.status import Status
from gridflock.boards.settings import BoardOptions, make_settings
from gridflock.boards.wiring import Wiring
from gridflock.model.chips import CHIPS
from tests.support.stand_ins import machine, network


@pytest.fixture(autouse=True)
def hardware(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "machine", machine)
    monkeypatch.setitem(sys.modules, "network", network)
    monkeypatch.chdir(tmp_path)


class Bench:
    """Two waveforms on a 12-bit converter, with a clock that wraps and is interrupted."""

    def __init__(self, monkeypatch, hz, volts, amps, lag_deg, third=0.0, seed=0):
        self.random = random.Random(seed)
        self.now_us = 2**30 - 40_000 + self.random.randrange(20_000)
        lag = radians(lag_deg)
        self.hz = hz
        self.waves = {
            "pin.26": lambda x: volts * (sin(x) + third / 5 * sin(3 * x)),
            "pin.27": lambda x: amps * (sin(x - lag) + third * sin(3 * x)),
        }
        self.waves |= {"pin.32": self.waves["pin.26"], "pin.33": self.waves["pin.27"]}
        monkeypatch.setattr(machine.ADC, "read_u16", lambda adc: self.u16(adc._file))
        monkeypatch.setattr(machine.ADC, "read_uv", lambda adc: self.uv(adc._file))

    def ticks_us(self):
        self.now_us += 900 if self.random.random() < 0.002 else 15
        return self.now_us % 2**30

    def code(self, pin, bias):
        self.now_us += 25
        volts = bias + sqrt(2) * self.waves[pin](2 * pi * self.hz * self.now_us / 1e6)
        # 3 steps of noise leave the 8.7 effective bits of an RP2040.
        return min(max(round(volts / 3.3 * 4095 + self.random.gauss(0, 3)), 0), 4095)

    def u16(self, pin):
        code = self.code(pin, 1.62)
        return code << 4 | code >> 8

    def uv(self, pin):
        return round(self.code(pin, 1.31) * 3300 / 4095) * 1000


def make_area():
    meters = [[V, 4, NO_LINE], *([kind, 4, line] for line in (NO_LINE, 7) for kind in (P, Q))]
    area = {
        "base_mva": 0.5,
        "buses": [[4, 0, 0, 0.9, 1.1]],
        "generators": [[0, 4, 0, 4, -1, 1]],
        "lines": [[7, 4, 5, 0.01, 0.02, 0, 0, 1, 0, 0, 5]],
        "meters": [*meters, [CURRENT, 4, NO_LINE]],
    }
    return Area(json.dumps(area).encode())


def settings_of(wiring, board="pico-w"):
    return make_settings(BoardOptions(link="serial"), CHIPS[board], {"wiring": wiring.model_dump()})


def measure(bench, board="pico-w", hz=50, **current):
    from flock_node.boards.pin_field import PinField

    pin = 32 if board == "esp32" else 26
    wiring = Wiring(
        voltage={"pin": pin, "pu_per_volt": 1.5, "frequency_hz": hz},
        current=[{"pin": pin + 1, "mva_per_volt": 2.0, **current}],
    )
    area, status = make_area(), Status("one", board, "0")
    list(
        PinField(settings_of(wiring, board), status, bench.ticks_us).read(
            SimpleNamespace(area=area)
        )
    )
    return {(meter.kind, meter.line): meter for meter in area.all_meters}, status


@pytest.mark.parametrize("board", ["pico-w", "esp32"])
@pytest.mark.parametrize("hz", [50, 60])
@pytest.mark.parametrize("drift", [0.99, 1, 1.01])
@pytest.mark.parametrize("lag_deg", [-60, -20, 25, 70, 160])
def test_v_p_and_q_are_each_within_one_percent(monkeypatch, board, hz, drift, lag_deg):
    bench = Bench(monkeypatch, hz * drift, 0.68, 0.45, lag_deg, seed=hz + lag_deg)
    meters, _ = measure(bench, board, hz)
    apparent = 0.68 * 1.5 * 0.45 * 2.0 / 0.5
    assert meters[V, NO_LINE].value == pytest.approx(0.68 * 1.5, rel=0.01)
    assert meters[P, NO_LINE].value == pytest.approx(apparent * cos(radians(lag_deg)), rel=0.01)
    assert meters[Q, NO_LINE].value == pytest.approx(apparent * sin(radians(lag_deg)), rel=0.01)
    assert meters[P, NO_LINE].source == REAL
    assert meters[P, 7].source == ABSENT


def test_harmonics_count_in_rms_and_active_power(monkeypatch):
    meters, _ = measure(Bench(monkeypatch, 50, 0.68, 0.45, 30, third=0.4))
    apparent = 0.68 * 1.5 * 0.45 * 2.0 / 0.5
    assert meters[CURRENT, NO_LINE].value == pytest.approx(1.8 * hypot(1, 0.4), rel=0.01)
    assert meters[P, NO_LINE].value == pytest.approx(apparent * (cos(pi / 6) + 0.032), rel=0.01)
    assert meters[Q, NO_LINE].value == pytest.approx(apparent / 2, rel=0.01)


def test_a_sensors_lead_is_taken_out_of_a_lines_flow(monkeypatch):
    meters, _ = measure(Bench(monkeypatch, 50, 0.68, 0.45, 30 - 4), to=5, lead_deg=4)
    assert meters[Q, 7].value / meters[P, 7].value == pytest.approx(1 / sqrt(3), rel=0.01)
    assert meters[P, NO_LINE].source == ABSENT


def test_a_clipped_signal_is_left_out_and_reported(monkeypatch):
    meters, status = measure(Bench(monkeypatch, 50, 0.68, 1.3, 0))
    assert meters[P, NO_LINE].source == ABSENT
    assert "clipped" in status.error


def test_a_current_on_a_line_that_is_not_there_is_reported(monkeypatch):
    _, status = measure(Bench(monkeypatch, 50, 0.68, 0.45, 0), to=9)
    assert "bus 9" in status.error


@pytest.mark.parametrize(("p_pu", "duty"), [(2.0, 16384), (9.0, 65535), (-1.0, 0)])
def test_the_set_point_goes_out_as_a_duty_and_is_held(p_pu, duty):
    from flock_node.boards.pin_field import PinField

    wiring = Wiring(set_point={"pin": 16, "zero_mw": 0.5, "full_mw": 2.5})
    field, area = PinField(settings_of(wiring), Status("one", "pico", "0"), int), make_area()
    for commands in ({area.all_generators[0].id: (p_pu, 0.0, 1.0)}, {}):
        field.apply(SimpleNamespace(area=area, settings={}), commands)
        assert int(Path("pin.16").read_text()) == duty


# The worked examples of the data sheets: 10 A through 2 milliohms, at 11.98 V.
INA226 = {0: 0x4127, 1: 0x1F40, 2: 0x2570, 0xFE: 0x5449}
INA219 = {0: 0x399F, 1: 0x07D0, 2: 0x5D98}


def monitors(*inas):
    from flock_node.boards.ina_field import InaField

    common = {"shunt_ohm": 0.002, "base_v": 12, "scale": 1000}
    wiring = Wiring(i2c={"sda": 4, "scl": 5}, ina=[common | ina for ina in inas])
    status = Status("one", "pico", "0")
    field = InaField(settings_of(wiring)["wiring"], status)

    def read(chips):
        for path in Path().glob("i2c.*"):
            path.unlink()
        for address, registers in chips.items():
            for register, value in registers.items():
                Path(f"i2c.{address}.{register}").write_text(str(value))
        area = make_area()
        list(field.read(SimpleNamespace(area=area)))
        return {(meter.kind, meter.line): meter for meter in area.all_meters}, status.error

    return read


@pytest.mark.parametrize(
    ("chip", "registers", "mode"), [("ina226", INA226, 0x4527), ("ina219", INA219, 0x3E67)]
)
def test_a_power_monitor_gives_its_data_sheets_example(chip, registers, mode):
    read = monitors({"chip": chip})
    meters, error = read({0x40: registers})
    assert meters[V, NO_LINE].value == pytest.approx(11.98 / 12)
    assert meters[P, NO_LINE].value == pytest.approx(119.8e3 / 0.5e6)
    assert meters[CURRENT, NO_LINE].value == pytest.approx(120e3 / 0.5e6)
    assert meters[P, NO_LINE].sigma == pytest.approx(0.01 * 0.24, rel=0.25)
    assert (meters[P, NO_LINE].source, meters[Q, NO_LINE].source, error) == (REAL, ABSENT, "")
    assert Path("i2c.64.0").read_text() == str(mode)
    meters, _ = read({0x40: registers | {1: 0x10000 - registers[1]}})
    assert meters[P, NO_LINE].value == pytest.approx(-119.8e3 / 0.5e6)


@pytest.mark.parametrize(
    ("broken", "cause"),
    [({}, "does not answer"), (INA219, "another chip"), (INA226 | {1: 0x7FFF}, "smaller shunt")],
)
def test_a_faulty_power_monitor_is_left_out_until_it_works(broken, cause):
    read = monitors({"chip": "ina226"}, {"chip": "ina219", "address": 0x41, "to": 5})
    meters, error = read({0x40: broken, 0x41: INA219})
    assert error.startswith("the INA226 at 0x40") and cause in error
    sources = [meters[key].source for key in ((P, NO_LINE), (P, 7), (V, NO_LINE))]
    assert sources == [ABSENT, REAL, REAL]
    meters, error = read({0x40: INA226, 0x41: INA219})
    assert (meters[P, NO_LINE].source, error) == (REAL, "")


def test_the_potentiometer_spans_none_to_double_and_ignores_noise():
    from flock_node.boards.analog import Input, Potentiometer

    knob = Potentiometer(Input(28, None))
    settings = []
    for counts in (0, 32768, 33000, 49100, 65535):
        Path("pin.28").write_text(str(counts))
        settings.append(knob.load_permille())
    assert settings == pytest.approx([0, 1000, 1000, 1500, 2000], abs=3)


def test_a_bouncing_button_counts_once_a_press():
    from flock_node.boards.controls import Button

    button = Button(14)
    presses = 0
    for level in "11110100000000010111111100000":
        Path("pin.14").write_text(level)
        presses += button.pressed(50)
    assert presses == 2


def test_a_button_that_reads_as_down_from_the_start_is_no_press(monkeypatch):
    from flock_node.boards.controls import Button

    monkeypatch.setitem(sys.modules, "rp2", SimpleNamespace(bootsel_button=lambda: 1))
    button = Button("BOOTSEL")
    assert not any(button.pressed(50) for _ in range(20))


def test_a_c6_without_a_name_takes_one_from_its_own_address():
    from flock_node.boards.assembly import _serial_number

    Path("unique_id").write_text("404ccafffe4e")
    assert _serial_number().hex() == "404cca4e1d7c"


@pytest.mark.parametrize("platform", ["rp2", "esp32"])
def test_the_output_comes_back_after_a_reset_unless_its_wiring_has_changed(monkeypatch, platform):
    from flock_node.boards import output

    registers = defaultdict(int)
    monkeypatch.setattr(output, "sys", SimpleNamespace(platform=platform))
    monkeypatch.setattr(machine, "mem32", registers, raising=False)
    wiring = {"pin": 16, "zero_mw": 0.0, "full_mw": 4.0}
    output.Output(wiring).put(1.0)
    duties = []
    for after_reset in (wiring, wiring | {"full_mw": 8.0}):
        Path("pin.16").unlink()
        output.Output(after_reset)
        duties.append(Path("pin.16").read_text())
    assert duties == ["16384", "0"]
    # SCRATCH0 of the RP2040's watchdog, which the SDK and the boot ROM leave alone.
    assert list(registers) == [0x4005800C] * (platform == "rp2")


@pytest.mark.parametrize(
    ("regions_kb", "uses_wifi", "free_kb"),
    [
        ([(50, 48), (20, 12)], True, 10),  # growing would leave Wi-Fi 22 KB
        ([(50, 48), (20, 12)], False, 10 + 48),
        ([(50, 48), (40, 30)], True, 10 + 48),
        ([(4000, 4000), (90, 60)], True, 10 + 4000),  # PSRAM
    ],
)
def test_an_esp32_does_not_count_what_wifi_needs_as_free(
    monkeypatch, regions_kb, uses_wifi, free_kb
):
    from flock_node.boards import split_heap

    regions = [(0, free << 10, largest << 10, 0) for free, largest in regions_kb]
    # py/modgc.c adds the largest block to the 10 KB that are free in a heap of 112.
    collector = SimpleNamespace(
        collect=int, mem_free=lambda: (10 << 10) + regions[0][2], mem_alloc=lambda: 102 << 10
    )
    monkeypatch.setitem(sys.modules, "esp32", SimpleNamespace(idf_heap_info=lambda _: regions))
    monkeypatch.setattr(split_heap, "gc", collector)
    assert split_heap.free_heap(uses_wifi) == free_kb << 10


def test_the_output_and_an_esp32s_radio_start_before_the_firmware_loads(monkeypatch):
    from flock_node.boards import boot

    def load(*_):
        assert started == [True] and Path("pin.16").exists()
        raise KeyboardInterrupt

    started = []
    settings = settings_of(Wiring(set_point={"pin": 16, "full_mw": 1}), "esp32")
    Path("gridflock.json").write_text(json.dumps(settings | {"wifi": {"ssid": "lab"}}))
    monkeypatch.setattr(network, "WLAN", lambda _: SimpleNamespace(active=started.append))
    monkeypatch.setattr(boot, "sys", SimpleNamespace(platform="esp32"))
    monkeypatch.setattr(boot, "borrow", load)
    with pytest.raises(KeyboardInterrupt):
        boot.boot()


def test_machine_code_that_finds_no_room_leaves_the_bytecode(monkeypatch):
    from flock_node.boards import native

    def no_room(*_):
        raise MemoryError

    monkeypatch.setattr(native, "__import__", no_room, raising=False)
    native.prefer_native()
    assert import_module(native.HOT_MODULES[0]).__file__.endswith("qr.py")


def test_tokens_differ_even_if_the_chips_generator_is_stuck(monkeypatch):
    from flock_node.boards.entropy import Entropy

    monkeypatch.setattr("os.urandom", bytes)
    monkeypatch.setattr("time.ticks_us", int, raising=False)
    draw = Entropy().draw
    assert len({draw(6) for _ in range(100)}) == 100
