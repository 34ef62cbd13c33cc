"""Finds a SunSpec device's points by walking its chain of models."""

from math import sqrt

from flock_node.modbus import DeviceError
from flock_node.modbus.registers import Register
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from flock_node.hints import Steps
    from flock_node.modbus.device import ModbusDevice

_BASES = 40000, 50000, 0
_MARK = [0x5375, 0x6E53]  # "SunS"
_END = const(0xFFFF)
_MOST_MODELS = const(200)
_NO_SCALE = const(0x8000)

# For each of _KINDS: an offset from the model's id, a type, and its scale factor's offset or 0.
# `v` is to neutral. For three phases, "v-lines" is better where the device has it.
_KINDS = "v", "v-lines", "p", "f", "q", "running"
_INVERTER = "10 uint16 13, 7 uint16 13, 14 int16 15, 16 uint16 17, 20 int16 21, 38 uint16 0"
_FLOAT_INVERTER = (
    "16 float32 0, 10 float32 0, 22 float32 0, 24 float32 0, 28 float32 0, 48 uint16 0"
)
_DER = "16 uint16 114, 15 uint16 114, 10 int16 116, 17 uint32 115, 12 int16 119, 3 uint16 0"
_METER = "7 int16 15, 11 int16 15, 18 int16 22, 16 int16 17, 28 int16 32"
_FLOAT_METER = "10 float32 0, 18 float32 0, 28 float32 0, 26 float32 0, 44 float32 0"
# The best first, each with its count of phases, or 0 if the model does not say.
_MODELS = (
    (701, _DER, 0), (103, _INVERTER, 3), (101, _INVERTER, 1), (113, _FLOAT_INVERTER, 3),
    (111, _FLOAT_INVERTER, 1), (203, _METER, 3), (204, _METER, 3), (201, _METER, 1),
    (213, _FLOAT_METER, 3), (214, _FLOAT_METER, 3), (211, _FLOAT_METER, 1),
)  # fmt: skip
_AC_TYPE = const(2)  # where model 701 says how many phases it has
_THREE_PHASE = const(2)
_DER_ON, _PRODUCING = (1,), (4, 5)  # an inverter's states MPPT and THROTTLED

# In model 704: the offsets of the enable flag, the value, its scale factor and the revert timer;
# and the code for watts or vars, which goes in the register after the flag.
_CONTROLS = const(704)
_SETTINGS = {"set-p": (22, 24, 55, 31, 1), "set-q": (35, 38, 57, 45, 4)}


class SunSpecMap:
    """`registers` are by kind of point. `running_states` are the values that mean so."""

    def __init__(self) -> None:
        self.registers: dict[str, Register] = {}
        self.running_states: tuple[int, ...] = ()
        self.controls_at = 0
        self.timed: list[str] = []  # the settings that have a revert timer

    def writes(self, kind: str, words: list[int], revert_s: int) -> list[tuple[int, list[int]]]:
        """The timer comes first and the enable flag last, so that no old value is ever in force."""
        (enable, value, _, revert, mode), at = _SETTINGS[kind], self.controls_at
        timer = [(at + revert, [revert_s >> 16, revert_s & 0xFFFF])] if kind in self.timed else []
        if value == enable + 2:
            return timer + [(at + enable, [1, mode] + words)]
        return timer + [(at + value, words), (at + enable, [1, mode])]


def discover(device: "ModbusDevice", is_injection: bool) -> "Steps[SunSpecMap]":
    models, found = (yield from _walk(device)), SunSpecMap()
    known = [model for model in _MODELS if model[0] in models]
    if not known:
        raise DeviceError("has none of SunSpec's models of an inverter or a meter")
    (number, entries, phases), registers = known[0], found.registers
    at, length = models[number]
    for kind, entry in zip(_KINDS, entries.split(",")):
        offset, type, exponent = entry.split()
        register = Register("holding", at + int(offset), type)
        register.exponent_at = at + int(exponent) if int(exponent) else None
        if max(span[2] for span in register.spans()) <= at + 2 + length:
            registers[kind] = register
    lines = registers.pop("v-lines", None)
    if not phases and (yield from device.read_or_none(at + _AC_TYPE, 1)) == [_THREE_PHASE]:
        phases = 3
    if phases == 3 and lines and (yield from _is_implemented(device, lines)):
        registers["v"] = lines
    elif phases == 3 and "v" in registers:
        registers["v"].gain = sqrt(3)
    if not 200 < number < 300:  # which are the meters
        found.running_states = _DER_ON if number == 701 else _PRODUCING
        for kind in "p", "q":
            if kind in registers:
                registers["output-" + kind] = (
                    registers[kind] if is_injection else registers.pop(kind)
                )
    if _CONTROLS in models:
        yield from _add_controls(found, device, *models[_CONTROLS])
    return found


def _is_implemented(device: "ModbusDevice", register: Register) -> "Steps[bool]":
    _, first, end = register.spans()[0]
    words = yield from device.read_or_none(first, end - first)
    try:
        return words is not None and register.decode(words) is not None
    except DeviceError:
        return False


def _add_controls(found: SunSpecMap, device: "ModbusDevice", at: int, length: int) -> "Steps[None]":
    found.controls_at, body = at, (yield from device.read_or_none(at, min(length + 2, 59))) or []
    for kind, (_, value, exponent, revert, _) in _SETTINGS.items():
        if exponent < len(body) and body[exponent] != _NO_SCALE:
            found.registers[kind] = Register(
                "holding", at + value, "int32", False, 1.0, at + exponent
            )
            if body[revert : revert + 2] != [0xFFFF, 0xFFFF]:
                found.timed.append(kind)


def _walk(device: "ModbusDevice") -> "Steps[dict[int, tuple[int, int]]]":
    """The address and the length of the first model of each id."""
    for base in _BASES:
        if (yield from device.read_or_none(base, 2)) == _MARK:
            break
    else:
        raise DeviceError("is no SunSpec device: `SunS` is not at 40000, 50000 or 0")
    at = base + 2
    models: dict[int, tuple[int, int]] = {}
    for _ in range(_MOST_MODELS):
        head = (yield from device.read_or_none(at, 2)) if at < _END else None
        if not head or head[0] in (_END, 0) or at + 2 + head[1] > _END:
            break
        models.setdefault(head[0], (at, head[1]))
        at += 2 + head[1]
    return models
