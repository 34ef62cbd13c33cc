"""True RMS, and active and reactive power, from a sampled voltage and current."""

from array import array
from math import cos, pi, sin, sqrt

from flock_protocol import const

TYPE_CHECKING = const(False)
if TYPE_CHECKING:
    from collections.abc import Callable

    from flock_node.boards.analog import Input
    from flock_node.hints import Steps

_CYCLES = const(5)
_SAMPLES = const(
    161
)  # not a multiple of the cycles, so that each cycle meets other steps of the ADC
_TICKS_MASK = const(0x3FFFFFFF)


class Sampler:
    """`capture` fills the buffers, which serve again and again, and `analyse` reads them."""

    def __init__(self, frequency_hz: float, ticks_us: "Callable[[], int]") -> None:
        self._span_us = int(_CYCLES * 1e6 / frequency_hz)
        self._ticks_us = ticks_us
        self._times, self._voltages, self._currents = (
            array("i", bytes(4 * _SAMPLES)) for _ in range(3)
        )
        self._volts_per_count = 0.0

    def capture(self, voltage: "Input", current: "Input") -> bool:
        """Sample five cycles without a pause. False means that a signal was clipped."""
        times, voltages, currents = self._times, self._voltages, self._currents
        ticks_us, read_voltage, read_current = self._ticks_us, voltage.read, current.read
        start, quickest = ticks_us(), self._span_us
        for index in range(_SAMPLES):
            due = index * self._span_us // _SAMPLES
            for _ in range(3):
                begun = -1
                while begun < due:
                    begun = (ticks_us() - start) & _TICKS_MASK
                # One converter serves both pins, so the voltage is read either side of the current.
                before = read_voltage()
                currents[index] = read_current()
                voltages[index] = (before + read_voltage()) >> 1
                took = ((ticks_us() - start) & _TICKS_MASK) - begun
                quickest = min(quickest, took)
                if took <= 2 * quickest:  # else an interrupt came between the readings
                    break
            times[index] = begun
        self._volts_per_count = voltage.volts_per_count
        return all(
            source.lowest < min(counts) and max(counts) < source.highest
            for source, counts in ((voltage, voltages), (current, currents))
        )

    def analyse(self, lead_rad: float) -> "Steps[tuple[float, float, float, float]]":
        """RMS voltage and current, P and Q, in volts at the pins. The sensor leads by `lead_rad`.

        A least-squares fit finds the bias and the fundamental, however unevenly interrupts have
        spaced the samples. What it leaves counts in RMS and P. Q is the fundamental's, positive
        when the current lags.
        """
        moments = yield from self._moments()
        # Gaussian elimination of the bias, the cosine and the sine leaves the residuals' moments.
        for pivot in range(3):
            for row in range(pivot + 1, 5):
                ratio = moments[pivot][row] / moments[pivot][pivot]
                for column in range(row, 5):
                    moments[row][column] -= ratio * moments[pivot][column]
        total, cosines, sines = moments[0][0], moments[1], moments[2]
        v_sin, i_sin = sines[3] / sines[2], sines[4] / sines[2]
        v_cos = (cosines[3] - cosines[2] * v_sin) / cosines[1]
        i_cos = (cosines[4] - cosines[2] * i_sin) / cosines[1]
        p, q = (v_cos * i_cos + v_sin * i_sin) / 2, (v_cos * i_sin - v_sin * i_cos) / 2
        unit = self._volts_per_count
        return (
            sqrt((v_cos * v_cos + v_sin * v_sin) / 2 + max(moments[3][3], 0.0) / total) * unit,
            sqrt((i_cos * i_cos + i_sin * i_sin) / 2 + max(moments[4][4], 0.0) / total) * unit,
            (p * cos(lead_rad) - q * sin(lead_rad) + moments[3][4] / total) * unit * unit,
            (q * cos(lead_rad) + p * sin(lead_rad)) * unit * unit,
        )

    def _moments(self) -> "Steps[list[list[float]]]":
        """The weighted sums of the products of 1, cosine, sine, voltage and current.

        The weights are a Hann window, which makes it matter little where the cycles end, so the
        mains may drift.
        """
        times, voltages, currents = self._times, self._voltages, self._currents
        bias_v, bias_i = sum(voltages) // _SAMPLES, sum(currents) // _SAMPLES
        rad_per_us = 2 * pi / (times[-1] - times[0])
        mains_rad_per_us = 2 * pi * _CYCLES / self._span_us
        moments = [[0.0] * 5 for _ in range(5)]
        for index in range(1, _SAMPLES - 1):
            time_us = times[index] - times[0]
            weight = (1 - cos(time_us * rad_per_us)) * (times[index + 1] - times[index - 1])
            phase = time_us * mains_rad_per_us
            terms = 1, cos(phase), sin(phase), voltages[index] - bias_v, currents[index] - bias_i
            for row in range(5):
                sums, weighted = moments[row], weight * terms[row]
                for column in range(row, 5):
                    sums[column] += weighted * terms[column]
            if not index & 15:
                yield None
        return moments
