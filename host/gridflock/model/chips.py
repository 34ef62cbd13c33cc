"""The boards that gridflock knows. Flashing, the wiring's checks, advice and docs all read this.

Images, offsets and pins are those of MicroPython's `ports/rp2` and `ports/esp32`. The range of an
ESP32's ADC is that of Espressif's guide to the chip, at an attenuation of 11 dB.
"""

from dataclasses import dataclass, replace
from typing import Literal

BoardName = Literal[
    "pico-w", "pico", "pico2-w", "pico2", "esp32", "esp32-s3", "esp32-c3", "esp32-c6"
]

_DOWNLOADS = "https://micropython.org/download"


@dataclass(frozen=True, kw_only=True)
class Chip:
    """One kind of board. None stands for what it lacks, or what is not known of it."""

    board: str  # as --board, the settings and a node's status spell it
    title: str
    mcu: str = ""  # how `sys.implementation._machine` ends
    family: str = ""  # a wider name that --board accepts for it
    wifi: bool = True
    image: str = ""
    drive: str = ""  # where a .uf2 image goes
    offset: str = ""  # where esptool writes a .bin image
    psram_variant: str = ""
    pins: tuple[int, ...] | None = None
    reserved_pins: tuple[int, ...] = ()  # the flash, the radio, and USB or the only console
    input_pins: tuple[int, ...] = ()  # those that cannot drive
    analog_pins: range | None = None  # an ESP32's second converter fails while Wi-Fi is on
    adc_mv: tuple[int, int] | None = None  # where a calibrated converter is linear
    led: int | str | None = None  # a plain one: the colour LEDs of newer kits are not driven
    button: int | str | None = None
    button_since: tuple[int, int] = (0, 0)  # the first MicroPython that reads it
    processor: str | None = None  # mpy-cross's name for its machine code
    small_heap: bool = True  # whether its firmware is linked, at the cost of line numbers
    watchdog: bool = True  # whether the firmware knows how to stop it for the next flash

    def answers_to(self, board: str) -> bool:
        return board in (self.board, self.family)

    @property
    def download(self) -> str:
        return f"{_DOWNLOADS}/{self.image}/"

    def how_to_install(self) -> str:
        if self.drive:
            return (
                f"{self.title}: download the .uf2 file from {self.download}, hold BOOTSEL while "
                f"you plug the board in, and copy the file to the drive {self.drive} that appears."
            )
        psram = f" (with {self.psram_variant})" if self.psram_variant else ""
        return (
            f"{self.title}: download the .bin file from {self.download}{psram}, then run `pip "
            f"install esptool`, `esptool erase_flash` and `esptool write_flash {self.offset} "
            "FILE.bin`."
        )


_PICO = Chip(
    board="pico", title="Pico", mcu="RP2040", wifi=False, image="RPI_PICO", drive="RPI-RP2",
    pins=(*range(30),), analog_pins=range(26, 29), led="LED", button="BOOTSEL",
    processor="armv6m", small_heap=False,
)  # fmt: skip
_PICO2 = replace(
    _PICO, board="pico2", title="Pico 2", mcu="RP2350", family="pico", image="RPI_PICO2",
    drive="RP2350", button_since=(1, 25), processor="armv7emsp",
)  # fmt: skip


def _with_radio(pico: Chip) -> Chip:
    return replace(
        pico, board=f"{pico.board}-w", title=f"{pico.title} W", family="pico-w", wifi=True,
        image=f"{pico.image}_W", reserved_pins=(23, 24, 25, 29),
    )  # fmt: skip


_ESP32S = (
    Chip(
        board="esp32", title="ESP32", mcu="ESP32", image="ESP32_GENERIC", offset="0x1000",
        psram_variant="PSRAM, the SPIRAM variant",
        pins=(*range(24), 25, 26, 27, *range(32, 40)), reserved_pins=(1, 3, *range(6, 12)),
        input_pins=(*range(34, 40),), analog_pins=range(32, 40), adc_mv=(150, 2450),
        led=2, button=0, processor="xtensawin",
    ),
    Chip(
        board="esp32-s3", title="ESP32-S3", mcu="ESP32S3", family="esp32",
        image="ESP32_GENERIC_S3", offset="0", psram_variant="octal PSRAM, the SPIRAM_OCT variant",
        pins=(*range(22), *range(26, 49)), reserved_pins=(19, 20, *range(26, 33)),
        analog_pins=range(1, 11), adc_mv=(150, 3100), button=0, processor="xtensawin",
    ),
    Chip(
        board="esp32-c3", title="ESP32-C3", mcu="ESP32C3", family="esp32",
        image="ESP32_GENERIC_C3", offset="0", pins=(*range(22),), reserved_pins=(*range(14, 20),),
        analog_pins=range(5), adc_mv=(150, 2500), button=9, processor="rv32imc",
    ),
    Chip(
        board="esp32-c6", title="ESP32-C6", mcu="ESP32C6", family="esp32",
        image="ESP32_GENERIC_C6", offset="0", pins=(*range(31),),
        reserved_pins=(12, 13, *range(24, 31)), analog_pins=range(7),
        adc_mv=(150, 2450),  # the narrowest of the family, for want of a figure of its own
        button=9, processor="rv32imc",
    ),
)  # fmt: skip

CHIPS = {
    chip.board: chip for chip in (_with_radio(_PICO), _PICO, _with_radio(_PICO2), _PICO2, *_ESP32S)
}

OTHER = Chip(board="other", title="board", watchdog=False)


def recognise(platform: str, machine: str, wifi: bool) -> Chip:
    """From `sys.platform`, `sys.implementation._machine` and whether `network` has a WLAN."""
    mcu = machine.rpartition(" with ")[2].upper().replace("-", "")
    if platform == "esp32":
        # A board's maker may add the module's name, as in "ESP32-S3-FN8" and "ESP32-PICO-D4".
        newer = mcu[5:6] in ("S", "C", "H", "P") and mcu[6:7].isdigit()
        mcu = mcu[: 7 if newer else 5]
    else:
        mcu = mcu.removesuffix("RISCV")
    for chip in CHIPS.values():
        if chip.mcu == mcu and chip.wifi == wifi:
            return chip
    if platform == "esp32":
        return replace(OTHER, family="esp32", wifi=wifi, adc_mv=(150, 2450), watchdog=True)
    return replace(OTHER, wifi=wifi)


def how_to_install(board: str | None) -> str:
    chips = [CHIPS[board]] if board in CHIPS else CHIPS.values()
    return "To install MicroPython:" + "".join(f"\n  {chip.how_to_install()}" for chip in chips)
