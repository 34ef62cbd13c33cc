"""The set-point's PWM output, which comes back at the same duty after any reset but a power cut."""

import sys
from binascii import crc32

import machine

from flock_node.boards.watchdog import rp2_registers
from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

_PWM_HZ = const(10_000)
_SCRATCH0 = const(0x0C)  # a register of the RP2's watchdog that only a power cut clears


class Output:
    """The duty is kept outside the flash, which a write in each scan would wear out."""

    def __init__(self, set_point: "dict[str, Any]") -> None:
        wiring = set_point["pin"], set_point["zero_mw"], set_point["full_mw"]
        pin, self._zero_mw, self._full_mw = wiring
        # On another pin or scale, the same duty would be another command.
        self._label = crc32(repr(wiring).encode()) & 0x1FFF | 0x2000
        label, duty = divmod(_recall(), 1 << 16)
        duty = duty if label == self._label else 0
        self._pwm = machine.PWM(machine.Pin(pin), freq=_PWM_HZ, duty_u16=duty)

    def put(self, p_mw: float) -> None:
        share = (p_mw - self._zero_mw) / (self._full_mw - self._zero_mw)
        duty = round(65535 * min(max(share, 0.0), 1.0))
        self._pwm.duty_u16(duty)
        _keep(self._label << 16 | duty)


def _recall() -> int:
    if sys.platform == "rp2":
        return int(machine.mem32[rp2_registers() + _SCRATCH0])
    memory = _rtc_memory()
    return int.from_bytes(memory()[:4], "little") if memory else 0


def _keep(word: int) -> None:
    if sys.platform == "rp2":
        machine.mem32[rp2_registers() + _SCRATCH0] = word
    elif memory := _rtc_memory():
        memory(word.to_bytes(4, "little"))


def _rtc_memory() -> "Any":
    return getattr(machine.RTC(), "memory", None) if hasattr(machine, "RTC") else None
