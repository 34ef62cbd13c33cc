"""Readings from real pins, in place of the plant's, at the lowest-numbered bus of an area."""

from math import radians

from flock_node.boards.analog import Input
from flock_node.boards.overlay import line_to, overwrite
from flock_node.boards.waveform import Sampler
from flock_protocol import const
from flock_protocol.config import CURRENT, NO_LINE, P, Q, V

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from flock_node.hints import Steps
    from flock_node.model.area import Area
    from flock_protocol.status import Status

_LEAST_VOLTS = const(
    0.05
)  # below this at a pin, the ADC's own error outweighs a share of the reading
_CLIPPED = const("a signal on the ADC is clipped: lower its gain, or check its bias")


class PinMeters:
    """One voltage sensor, and any number of current sensors that are each read against it."""

    def __init__(
        self, settings: "dict[str, Any]", status: "Status", ticks_us: "Callable[[], int]"
    ) -> None:
        wiring, adc_mv = settings["wiring"], settings["chip"]["adc_mv"]
        self._voltage = voltage = wiring["voltage"]
        self._status = status
        self._input = Input(voltage["pin"], adc_mv)
        self._currents = [(one, Input(one["pin"], adc_mv)) for one in wiring["current"]]
        self._sampler = Sampler(voltage["frequency_hz"], ticks_us)

    def measure(self, area: "Area") -> "Steps[None]":
        bus = min(one.number for one in area.all_buses)
        pu_per_volt, accuracy = self._voltage["pu_per_volt"], self._voltage["accuracy"]
        if self._status.error == _CLIPPED:
            self._status.error = ""
        for current, source in self._currents or [(None, self._input)]:
            sound = self._sampler.capture(self._input, source)
            if not sound:
                self._status.error = _CLIPPED
            lead_rad = radians(current["lead_deg"]) if current else 0.0
            volts, current_volts, p, q = yield from self._sampler.analyse(lead_rad)
            vm_sigma = accuracy * max(volts, _LEAST_VOLTS) * pu_per_volt if sound else 0.0
            overwrite(area, bus, NO_LINE, V, volts * pu_per_volt, vm_sigma)
            if current:
                gain = current["mva_per_volt"] / area.base_mva
                share = current["accuracy"] * max(current_volts, _LEAST_VOLTS)
                sigma = share * abs(gain) if sound else 0.0
                line = line_to(area, bus, current["to"], self._status)
                overwrite(area, bus, line, CURRENT, current_volts * abs(gain), sigma)
                overwrite(area, bus, line, P, p * pu_per_volt * gain, sigma)
                overwrite(area, bus, line, Q, q * pu_per_volt * gain, sigma)
