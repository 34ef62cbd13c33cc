"""A wiring file: which of a board's pins do what, and how its sensors are calibrated."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from gridflock.files.toml import read_toml, validated
from gridflock.model.chips import Chip
from gridflock.model.errors import InputError
from gridflock.model.problems import Problems

Pin = Annotated[int, Field(ge=0, le=63)]
Accuracy = Annotated[float, Field(gt=0, le=1)]

_Role = Literal["input", "output", "analog"]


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


class SetPointPin(_WiringSection):
    pin: Pin
    zero_mw: float = 0
    full_mw: float

    @model_validator(mode="after")
    def _has_range(self) -> Self:
        if self.zero_mw == self.full_mw:
            raise ValueError("zero_mw and full_mw must differ")
        return self


class I2c(_WiringSection):
    sda: Pin
    scl: Pin


class Rs485(_WiringSection):
    uart: Annotated[int, Field(ge=0, le=4)] = 1
    tx: Pin
    rx: Pin
    enable: Pin | None = None  # the transceiver's DE, unless that turns round by itself


class Ina(_WiringSection):
    chip: Literal["ina226", "ina219"]
    address: Annotated[int, Field(ge=0x40, le=0x4F)] = 0x40
    shunt_ohm: Annotated[float, Field(gt=0)]
    base_v: Annotated[float, Field(gt=0)]
    to: int | None = None
    scale: float = 1
    accuracy: Accuracy = 0.01

    @model_validator(mode="after")
    def _has_gain(self) -> Self:
        if not self.scale:
            raise ValueError("scale cannot be 0")
        return self


class Wiring(_WiringSection):
    version: Literal[1] = 1
    led: Pin | None = None
    button: Pin | None = None
    potentiometer: Pin | None = None
    voltage: Voltage | None = None
    current: tuple[Current, ...] = ()
    set_point: SetPointPin | None = None
    i2c: I2c | None = None
    ina: tuple[Ina, ...] = ()
    rs485: Rs485 | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.current and not self.voltage:
            raise ValueError("a [[current]] needs a [voltage] to be measured against")
        if self.ina and not self.i2c:
            raise ValueError("an [[ina]] needs an [i2c] with the pins sda and scl")
        for key in ("address", "to"):
            if len({getattr(one, key) for one in self.ina}) < len(self.ina):
                raise ValueError(f"each [[ina]] needs its own `{key}`")
        pins = self.pins
        if twice := sorted({pin for pin in pins if pins.count(pin) > 1}):
            raise ValueError(f"pin {twice[0]} has two uses")
        return self

    @property
    def pins(self) -> list[int]:
        return [pin for _, pin, _ in self._uses()]

    def check_fits(self, chip: Chip) -> None:
        for use, pin, role in self._uses():
            if objection := _objection(chip, pin, role):
                raise InputError(f"the wiring has the {use} on pin {pin}, {objection}")

    def _uses(self) -> Iterator[tuple[str, int, _Role]]:
        uses: list[tuple[str, int | None, _Role]] = [
            ("led", self.led, "output"),
            ("button", self.button, "input"),
            ("set-point", self.set_point.pin if self.set_point else None, "output"),
            ("potentiometer", self.potentiometer, "analog"),
            ("voltage", self.voltage.pin if self.voltage else None, "analog"),
        ]
        uses += [("current", current.pin, "analog") for current in self.current]
        if self.i2c:
            uses += [("I2C data", self.i2c.sda, "output"), ("I2C clock", self.i2c.scl, "output")]
        if port := self.rs485:
            uses += [("RS-485 tx", port.tx, "output"), ("RS-485 rx", port.rx, "input")]
            uses.append(("RS-485 enable", port.enable, "output"))
        return ((use, pin, role) for use, pin, role in uses if pin is not None)


def _objection(chip: Chip, pin: int, role: _Role) -> str | None:
    if role == "analog" and chip.analog_pins and pin not in chip.analog_pins:
        return (
            f"but the usable analogue inputs of this {chip.title} are pins "
            f"{chip.analog_pins[0]} to {chip.analog_pins[-1]}"
        )
    if pin in chip.reserved_pins:
        return f"which this {chip.title} needs for itself"
    if chip.pins and pin not in chip.pins:
        return f"which this {chip.title} does not have"
    if role == "output" and pin in chip.input_pins:
        return f"which on this {chip.title} is only an input"
    return None


def read_wiring(path: str | Path) -> Wiring:
    problems = Problems(str(path))
    wiring = validated(read_toml(path), Wiring, problems)
    problems.check()
    assert wiring
    return wiring
