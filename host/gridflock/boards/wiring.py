"""A wiring file: which of a board's pins do what, and how its sensors are calibrated."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from gridflock.files.toml import read_toml, validated
from gridflock.model.errors import InputError
from gridflock.model.problems import Problems

Pin = Annotated[int, Field(ge=0, le=48)]
Accuracy = Annotated[float, Field(gt=0, le=1)]

# An ESP32's second converter fails while Wi-Fi is on, and a Pico's GP29 reads its own supply.
_ANALOG_PINS = {"pico-w": range(26, 29), "pico": range(26, 29), "esp32": range(32, 40)}
# The radio, the flash chip and the console.
_RESERVED_PINS = {"pico-w": (23, 24, 25, 29), "pico": (), "esp32": (1, 3, 6, 7, 8, 9, 10, 11)}


class _WiringSection(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Voltage(_WiringSection):
    pin: Pin
    pu_per_volt: Annotated[float, Field(gt=0)]
    frequency_hz: Annotated[float, Field(ge=40, le=70)] = 50
    accuracy: Accuracy = 0.01


class Current(_WiringSection):
    pin: Pin
    mva_per_volt: float
    to: int | None = None
    lead_deg: Annotated[float, Field(ge=-90, le=90)] = 0
    accuracy: Accuracy = 0.01

    @model_validator(mode="after")
    def _has_gain(self) -> Self:
        if not self.mva_per_volt:
            raise ValueError("mva_per_volt cannot be 0")
        return self


class SetPoint(_WiringSection):
    pin: Pin
    zero_mw: float = 0
    full_mw: float

    @model_validator(mode="after")
    def _has_range(self) -> Self:
        if self.zero_mw == self.full_mw:
            raise ValueError("zero_mw and full_mw must differ")
        return self


class Wiring(_WiringSection):
    version: Literal[1] = 1
    led: Pin | None = None
    button: Pin | None = None
    potentiometer: Pin | None = None
    voltage: Voltage | None = None
    current: tuple[Current, ...] = ()
    set_point: SetPoint | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.current and not self.voltage:
            raise ValueError("a [[current]] needs a [voltage] to be measured against")
        pins = [pin for _, pin, _ in self._uses()]
        if twice := sorted({pin for pin in pins if pins.count(pin) > 1}):
            raise ValueError(f"pin {twice[0]} has two uses")
        return self

    def check_fits(self, board: str) -> None:
        analog_pins = _ANALOG_PINS[board]
        for use, pin, analog in self._uses():
            if analog and pin not in analog_pins:
                raise InputError(
                    f"the wiring has the {use} on pin {pin}, but the usable analogue inputs of "
                    f"this {board} are pins {analog_pins[0]} to {analog_pins[-1]}"
                )
            if pin in _RESERVED_PINS[board]:
                raise InputError(
                    f"the wiring has the {use} on pin {pin}, which this {board} needs for itself"
                )

    def _uses(self) -> Iterator[tuple[str, int, bool]]:
        """Each use of a pin, with whether it is an analogue input."""
        uses = [
            ("led", self.led, False),
            ("button", self.button, False),
            ("set-point", self.set_point.pin if self.set_point else None, False),
            ("potentiometer", self.potentiometer, True),
            ("voltage", self.voltage.pin if self.voltage else None, True),
            *(("current", current.pin, True) for current in self.current),
        ]
        return ((use, pin, analog) for use, pin, analog in uses if pin is not None)


def read_wiring(path: str | Path) -> Wiring:
    problems = Problems(str(path))
    wiring = validated(read_toml(path), Wiring, problems)
    problems.check()
    assert wiring
    return wiring
