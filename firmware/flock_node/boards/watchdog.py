"""The watchdog, with the two things that `machine` cannot do: stop it, and tell that it fired."""

import sys

import machine

from flock_protocol import const

_TIMEOUT_MS = const(8000)  # the RP2040 allows no more than 8,388
_A_WEEK_MS = const(604_800_000)

# The RP2040's and RP2350's watchdog registers.
_ENABLE = const(1 << 30)
_CLEAR_BITS = const(0x3000)  # the alias of a register at which a write clears bits
_SCRATCH4 = const(0x1C)
_ARMED = const(0x6AB73121)  # the SDK leaves this in SCRATCH4 on enabling, and clears it to reboot


def rp2_registers() -> int:
    return 0x400D8000 if "RP2350" in getattr(sys.implementation, "_machine", "") else 0x40058000


def fired() -> bool:
    """On an RP2, `machine.reset` goes through the watchdog too, and gives the same cause."""
    if machine.reset_cause() != machine.WDT_RESET:
        return False
    return sys.platform != "rp2" or machine.mem32[rp2_registers() + _SCRATCH4] == _ARMED


def start() -> "machine.WDT":
    return machine.WDT(timeout=_TIMEOUT_MS)


def stop() -> None:
    """Otherwise it would reset the board in the middle of a copy."""
    if sys.platform == "rp2":
        machine.mem32[rp2_registers() + _CLEAR_BITS] = _ENABLE
    else:
        machine.WDT(timeout=_A_WEEK_MS)
