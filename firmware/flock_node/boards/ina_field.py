"""The Field of INA226 and INA219 power monitors, which measure direct current over I2C.

Only the two voltage registers are read, so a chip needs no calibration, and one that has lost its
power is right again at once. Registers and steps are those of Texas Instruments' data sheets.
"""

import struct

from machine import Pin, SoftI2C

from flock_node.boards.overlay import line_to, overwrite
from flock_protocol import const
from flock_protocol.config import CURRENT, NO_LINE, P, V

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from typing import Any

    from flock_node.hints import Commands, Steps
    from flock_node.job import Job
    from flock_protocol.status import Status

_CONFIGURATION = const(0)
_SHUNT = const(1)
_BUS = const(2)
_FLOOR_STEPS = const(4)  # of the shunt's voltage, for the offset that remains at no current


class Monitor:
    """`volts` is the bus's voltage and `amps` the current from IN+ to IN-, as last sampled."""

    def __init__(self, bus: "SoftI2C", wiring: "dict[str, Any]") -> None:
        self.wiring = wiring
        self.volts = self.amps = 0.0
        self._bus = bus
        # Each converts without pause over its widest range, and averages 16 samples.
        if wiring["chip"] == "ina226":
            self._mode, self._full_scale, shunt_step_v = b"\x45\x27", 32767, 2.5e-6
            self._bus_shift, self._bus_step_v, self.volts_accuracy = 0, 1.25e-3, 0.001
        else:
            self._mode, self._full_scale, shunt_step_v = b"\x3e\x67", 32000, 10e-6
            self._bus_shift, self._bus_step_v, self.volts_accuracy = 3, 4e-3, 0.005
        self.step_a: float = shunt_step_v / wiring["shunt_ohm"]

    def sample(self) -> str:
        """What is wrong, if anything is."""
        try:
            if self._read(_CONFIGURATION) != self._mode:
                if (self._read(0xFE) == b"TI") != (self.wiring["chip"] == "ina226"):
                    return "is another chip"
                self._bus.writeto_mem(self.wiring["address"], _CONFIGURATION, self._mode)
            shunt, bus = struct.unpack(">hH", self._read(_SHUNT) + self._read(_BUS))
        except OSError:
            return "does not answer: check its wires and its address"
        self.volts, self.amps = (bus >> self._bus_shift) * self._bus_step_v, shunt * self.step_a
        return "is over its range: use a smaller shunt" if abs(shunt) >= self._full_scale else ""

    def _read(self, register: int) -> bytes:
        return bytes(self._bus.readfrom_mem(self.wiring["address"], register, 2))


class InaField:
    """Each monitor gives P and the current's magnitude. The first that works gives the voltage."""

    def __init__(self, wiring: "dict[str, Any]", status: "Status") -> None:
        # In software, any two pins will do on every chip.
        bus = SoftI2C(scl=Pin(wiring["i2c"]["scl"]), sda=Pin(wiring["i2c"]["sda"]), freq=100_000)
        self._monitors = [Monitor(bus, one) for one in wiring["ina"]]
        self._status = status
        self._complaint = ""

    def read(self, job: "Job") -> "Steps[bool]":
        area, status = job.area, self._status
        bus = min(one.number for one in area.all_buses)
        if status.error == self._complaint:
            status.error = ""
        vm = vm_sigma = 0.0
        for monitor in self._monitors:
            wiring, fault = monitor.wiring, monitor.sample()
            pu = monitor.volts / wiring["base_v"]
            gain = wiring["scale"] * wiring["base_v"] / (1e6 * area.base_mva)  # p.u. an ampere
            error_a = wiring["accuracy"] * abs(monitor.amps) + _FLOOR_STEPS * monitor.step_a
            sigma = 0.0 if fault else error_a * abs(gain)
            line = line_to(area, bus, wiring["to"], status)
            overwrite(area, bus, line, CURRENT, abs(monitor.amps * gain), sigma)
            overwrite(area, bus, line, P, pu * monitor.amps * gain, sigma)
            if fault:
                name = wiring["chip"].upper()
                status.error = self._complaint = "the %s at 0x%02x %s" % (
                    name,
                    wiring["address"],
                    fault,
                )
            elif not vm_sigma:
                vm, vm_sigma = pu, monitor.volts_accuracy
            yield None
        overwrite(area, bus, NO_LINE, V, vm, vm_sigma)
        return True  # no monitor watches a breaker

    def apply(self, job: "Job", commands: "Commands") -> None:
        """A monitor has no output."""
