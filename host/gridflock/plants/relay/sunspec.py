"""Finds a SunSpec device's points by walking its chain of models."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from math import sqrt
from typing import NamedTuple

from gridflock.model.points import Register
from gridflock.plants.relay.link import DeviceError
from gridflock.plants.relay.registers import decode

_BASES = 40000, 50000, 0
_MARK = [0x5375, 0x6E53]  # "SunS"
_END = 0xFFFF
_MOST_MODELS = 200
_NO_SCALE = 0x8000

# An offset from the model's id, a type, and the offset of its scale factor.
Entry = tuple[int, str, int | None]
Model = Mapping[str, Entry]

# `v` is to neutral. For three phases, "v-lines" is better where the device has it.
_INVERTER: Model = {
    "v": (10, "uint16", 13), "v-lines": (7, "uint16", 13), "p": (14, "int16", 15),
    "f": (16, "uint16", 17), "q": (20, "int16", 21), "running": (38, "uint16", None),
}  # fmt: skip
_FLOAT_INVERTER: Model = {
    "v": (16, "float32", None), "v-lines": (10, "float32", None), "p": (22, "float32", None),
    "f": (24, "float32", None), "q": (28, "float32", None), "running": (48, "uint16", None),
}  # fmt: skip
_DER: Model = {
    "v": (16, "uint16", 114), "v-lines": (15, "uint16", 114), "p": (10, "int16", 116),
    "f": (17, "uint32", 115), "q": (12, "int16", 119), "running": (3, "uint16", None),
}  # fmt: skip
_METER: Model = {
    "v": (7, "int16", 15), "v-lines": (11, "int16", 15), "p": (18, "int16", 22),
    "f": (16, "int16", 17), "q": (28, "int16", 32),
}  # fmt: skip
_FLOAT_METER: Model = {
    "v": (10, "float32", None), "v-lines": (18, "float32", None), "p": (28, "float32", None),
    "f": (26, "float32", None), "q": (44, "float32", None),
}  # fmt: skip
# The best first, each with its count of phases, or 0 if the model does not say.
MODELS: Mapping[int, tuple[Model, int]] = {
    701: (_DER, 0), 103: (_INVERTER, 3), 101: (_INVERTER, 1), 113: (_FLOAT_INVERTER, 3),
    111: (_FLOAT_INVERTER, 1), 203: (_METER, 3), 204: (_METER, 3), 201: (_METER, 1),
    213: (_FLOAT_METER, 3), 214: (_FLOAT_METER, 3), 211: (_FLOAT_METER, 1),
}  # fmt: skip
_AC_TYPE, _THREE_PHASE = 2, 2  # where model 701 says, and what
_DER_ON, _PRODUCING = (1,), (4, 5)  # an inverter's states MPPT and THROTTLED


class Setting(NamedTuple):
    """In model 704. The enable flag, the mode and the value follow each other but for `skip`."""

    enable: int
    mode: int  # the code for watts, or for vars
    skip: int
    exponent: int
    revert: int


_CONTROLS = 704
_SETTINGS = {"set-p": Setting(22, 1, 0, 55, 31), "set-q": Setting(35, 4, 1, 57, 45)}

Writes = list[tuple[int, list[int]]]


@dataclass
class SunSpecMap:
    """`registers` are by kind of point. `running_states` are the values that mean so."""

    registers: dict[str, Register] = field(default_factory=dict)
    running_states: tuple[int, ...] = ()
    controls_at: int = 0
    timed: set[str] = field(default_factory=set)  # the settings that have a revert timer

    def writes(self, kind: str, words: list[int], revert_s: int) -> Writes:
        """The timer comes first and the enable flag last, so that no old value is ever in force."""
        setting, at = _SETTINGS[kind], self.controls_at
        timer = [(at + setting.revert, [revert_s >> 16, revert_s & 0xFFFF])] * (kind in self.timed)
        if not setting.skip:
            return [*timer, (at + setting.enable, [1, setting.mode, *words])]
        value = self.registers[kind].address, words
        return [*timer, value, (at + setting.enable, [1, setting.mode])]


def discover(read: Callable[[int, int], list[int] | None], is_injection: bool) -> SunSpecMap:
    """`read(address, count)` gives None where the device refuses.

    An inverter's output is a reading of its bus only if it `is_injection`: all that is there.
    """
    models, found = _walk(read), SunSpecMap()
    if not (number := next((number for number in MODELS if number in models), None)):
        raise DeviceError("has none of SunSpec's models of an inverter or a meter")
    (at, length), (entries, phases) = models[number], MODELS[number]
    for kind, (offset, type_, exponent) in entries.items():
        register = Register("holding", at + offset, type_, exponent_at=exponent and at + exponent)
        if max(offset + register.width - 1, exponent or 0) < length + 2:
            found.registers[kind] = register
    registers, lines = found.registers, found.registers.pop("v-lines", None)
    if phases == 3 or (not phases and read(at + _AC_TYPE, 1) == [_THREE_PHASE]):
        if lines and _is_implemented(lines, read(lines.address, lines.width)):
            registers["v"] = lines
        elif "v" in registers:
            registers["v"] = replace(registers["v"], gain=sqrt(3))
    if "running" in entries:
        found.running_states = _DER_ON if number == 701 else _PRODUCING
        for kind in registers.keys() & {"p", "q"}:
            registers[f"output-{kind}"] = registers[kind] if is_injection else registers.pop(kind)
    if _CONTROLS in models:
        _add_controls(found, read, *models[_CONTROLS])
    return found


def _is_implemented(register: Register, words: list[int] | None) -> bool:
    try:
        return words is not None and decode(register, words) is not None
    except DeviceError:
        return False


def _add_controls(
    found: SunSpecMap, read: Callable[[int, int], list[int] | None], at: int, length: int
) -> None:
    found.controls_at, body = at, read(at, min(length + 2, 59)) or []
    for kind, setting in _SETTINGS.items():
        if setting.exponent < len(body) and body[setting.exponent] != _NO_SCALE:
            address, exponent_at = at + setting.enable + 2 + setting.skip, at + setting.exponent
            found.registers[kind] = Register("holding", address, "int32", exponent_at=exponent_at)
            if body[setting.revert : setting.revert + 2] != [0xFFFF, 0xFFFF]:
                found.timed.add(kind)


def _walk(read: Callable[[int, int], list[int] | None]) -> dict[int, tuple[int, int]]:
    """The address and the length of the first model of each id."""
    base = next((base for base in _BASES if read(base, 2) == _MARK), None)
    if base is None:
        raise DeviceError("is no SunSpec device: `SunS` is not at 40000, 50000 or 0")
    at, models = base + 2, dict[int, tuple[int, int]]()
    for _ in range(_MOST_MODELS):
        head = read(at, 2) if at < _END else None
        if not head or head[0] in (_END, 0) or at + 2 + head[1] > _END:
            break
        models.setdefault(head[0], (at, head[1]))
        at += 2 + head[1]
    return models
