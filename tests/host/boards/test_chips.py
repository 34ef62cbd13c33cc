"""The table of chips, and all that is drawn from it. The facts are those of MicroPython's ports."""

import json
import re
from typing import get_args

import pytest

from gridflock.boards.flashing import bundle
from gridflock.boards.identify import identify
from gridflock.boards.settings import BoardOptions, make_settings
from gridflock.model.chips import CHIPS, BoardName, how_to_install
from gridflock.model.errors import InputError, SetupError
from tests.support.board import Interpreter

ARMV6M, ARMV7EMSP, XTENSAWIN, RV32IMC = 4, 7, 10, 11  # py/persistentcode.h
PICO_W = "rp2", "Raspberry Pi Pico W with RP2040", ARMV6M
PICO2_W = "rp2", "Raspberry Pi Pico 2 W with RP2350", ARMV7EMSP
S3 = "esp32", "Generic ESP32S3 module with Octal-SPIRAM with ESP32S3", XTENSAWIN
INA = "[[ina]]\nchip = 'ina226'\nshunt_ohm = 0.1\nbase_v = 12\n"
S2 = "esp32", "Generic ESP32S2 module with ESP32S2", XTENSAWIN


def answering(platform, machine, arch, wifi=True, name="micropython", version=(1, 27, 0)):
    mpy = arch << 10 | 3 << 8 | 6
    return lambda _: json.dumps([name, version, mpy, platform, machine, [1, 2, 3], wifi, ""])


@pytest.mark.parametrize(
    ("answers", "board", "processor"),
    [
        (PICO_W, "pico-w", "armv6m"),
        (("rp2", "Raspberry Pi Pico with RP2040", ARMV6M, False), "pico", "armv6m"),
        (PICO2_W, "pico2-w", "armv7emsp"),
        (("rp2", "Raspberry Pi Pico2 with RP2350-RISCV", RV32IMC, False), "pico2", "rv32imc"),
        (("esp32", "Generic ESP32 module with ESP32", XTENSAWIN), "esp32", "xtensawin"),
        (("esp32", "TinyPICO with ESP32-PICO-D4", XTENSAWIN), "esp32", "xtensawin"),
        (S3, "esp32-s3", "xtensawin"),
        (("esp32", "TinyS3 with ESP32-S3-FN8", XTENSAWIN), "esp32-s3", "xtensawin"),
        (("esp32", "ESP32C3 module with ESP32C3", 0), "esp32-c3", None),
        (("esp32", "ESP32C6 module with ESP32C6", RV32IMC), "esp32-c6", "rv32imc"),
        (S2, "other", None),
        (("pyboard", "PYBv1.1 with STM32F405RG", ARMV7EMSP, False), "other", None),
    ],
)
def test_a_board_is_recognised(answers, board, processor):
    found = identify(answering(*answers), None)
    assert (found.chip.board, found.processor) == (board, processor)
    assert bool(found.warnings) == (board == "other")


@pytest.mark.parametrize(
    ("answers", "flag", "board"),
    [(S3, "esp32", "esp32-s3"), (S2, "esp32", "other"), (PICO2_W, "pico-w", "pico2-w")],
)
def test_a_familys_name_covers_its_newer_chips(answers, flag, board):
    assert identify(answering(*answers), flag).chip.board == board


def test_the_wrong_board_or_micropython_is_refused():
    with pytest.raises(SetupError, match=r"(?s)1\.19\.1, but .* 1\.23.*RPI_PICO_W"):
        identify(answering(*PICO_W, version=(1, 19, 1)), None)
    with pytest.raises(SetupError, match="circuitpython"):
        identify(answering(*PICO_W, name="circuitpython", version=(9, 0, 0)), None)
    with pytest.raises(InputError, match="this is a esp32-s3"):
        identify(answering(*S3), "esp32-c3")
    with pytest.raises(InputError, match=r"(?s)needs its own image.*RPI_PICO2_W"):
        identify(answering(*PICO2_W, wifi=False), "pico2-w")
    with pytest.raises(InputError, match="takes one of pico-w"):
        BoardOptions(board="uno")


def test_a_c6_is_named_after_its_own_address_and_not_its_batch(tmp_path):
    (tmp_path / "unique_id").write_text("404ccafffe4e")
    with Interpreter(tmp_path) as board:
        found = identify(lambda code: board.execute(code)[0], "esp32-c6")
    assert found.default_name == "esp32-c6-4e1d7c"


def test_a_pico_2_whose_micropython_misreads_bootsel_is_warned():
    (warning,) = identify(answering(*PICO2_W, version=(1, 24, 1)), None).warnings
    assert "BOOTSEL" in warning and "1.25" in warning


@pytest.mark.parametrize(
    ("board", "advice"),
    [
        ("pico2", "RPI_PICO2/, .* drive RP2350"),
        ("esp32", "ESP32_GENERIC/ .*SPIRAM.*write_flash 0x1000 "),
        ("esp32-s3", "ESP32_GENERIC_S3/ .*SPIRAM_OCT.*write_flash 0 "),
        ("esp32-c6", "ESP32_GENERIC_C6/, .*write_flash 0 "),
    ],
)
def test_each_chip_is_sent_to_its_own_image(board, advice):
    assert re.search(advice, how_to_install(board))


def wired(tmp_path, board, text):
    (tmp_path / "wiring.toml").write_text(text)
    options = BoardOptions(link="serial", wiring=tmp_path / "wiring.toml")
    return make_settings(options, CHIPS[board], {})


@pytest.mark.parametrize(
    ("board", "analog", "led", "button"),
    [
        ("pico2", 28, "LED", "BOOTSEL"),
        ("esp32", 39, 2, 0),
        ("esp32-s3", 10, None, 0),
        ("esp32-c3", 4, None, 9),
        ("esp32-c6", 6, None, 9),
    ],
)
def test_each_chip_has_its_own_pins(tmp_path, board, analog, led, button):
    chip = wired(tmp_path, board, f"potentiometer = {analog}")["chip"]
    assert (chip["led"], chip["button"]) == (led, button)
    with pytest.raises(InputError, match=f"analogue inputs .* to {analog}$"):
        wired(tmp_path, board, f"potentiometer = {analog + 1}")


def test_wiring_that_an_earlier_flash_let_through_does_not_stop_an_update():
    old = {"wifi": None, "wiring": {"led": 35}}
    assert make_settings(BoardOptions(), CHIPS["esp32"], old)["wiring"]["led"] == 35


def test_the_built_in_led_gives_its_pin_up_to_the_wiring(tmp_path):
    assert wired(tmp_path, "esp32", "[set_point]\npin = 2\nfull_mw = 1")["chip"]["led"] is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("led = 6", "needs for itself"),
        (INA, r"needs an \[i2c\]"),
        (f"[i2c]\nsda = 21\nscl = 22\n{INA}{INA}", "its own `address`"),
        (f"[i2c]\nsda = 34\nscl = 22\n{INA}", "I2C data on pin 34"),
        ("led = 24", "does not have"),
        ("led = 35", "only an input"),
        ("led = 4\nbutton = 4", "pin 4 has two uses"),
        ("[[current]]\npin = 33\nmva_per_volt = 1", r"needs a \[voltage\]"),
        ("[voltage]\npin = 32\npu_per_volts = 1", "line 3: unknown key"),
    ],
)
def test_bad_wiring_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        wired(tmp_path, "esp32", text)


@pytest.mark.parametrize(("board", "arch"), [("pico2-w", ARMV7EMSP), ("esp32-c3", RV32IMC)])
def test_a_bundle_has_its_chips_machine_code(tmp_path, board, arch):
    bundle(tmp_path, BoardOptions(board=board))
    assert (tmp_path / "flock_node/linalg/qr_native.mpy").read_bytes()[2] >> 2 == arch


def row_of(chip):
    def pin(part):
        return "None" if part is None else f"GPIO {part}" if isinstance(part, int) else part

    cells = (
        f"`{chip.board}`",
        f"[{chip.image}]({chip.download})",
        f"Drive `{chip.drive}`" if chip.drive else f"Offset `{chip.offset}`",
        pin(chip.button),
        pin(chip.led).replace("LED", "Built in"),
        f"{chip.analog_pins[0]} to {chip.analog_pins[-1]}",
        "{:.2f} to {:.2f} V".format(*(mv / 1000 for mv in chip.adc_mv or (20, 3280))),
        chip.processor,
    )
    return f"| {' | '.join(cells)} |"


def test_the_flag_and_the_docs_follow_the_table(request):
    assert get_args(BoardName) == tuple(CHIPS)
    table = "\n".join(map(row_of, CHIPS.values()))
    assert table in (request.config.rootpath / "docs" / "boards.md").read_text("utf-8"), table
