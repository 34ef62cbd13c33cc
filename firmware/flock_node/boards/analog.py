"""An ADC pin, with the differences between the chips hidden."""

from machine import ADC, Pin


class Input:
    """`read` gives counts, which are true only between `lowest` and `highest`.

    `adc_mv` is the range of a converter that the chip calibrates itself, as an ESP32 does.
    """

    def __init__(self, pin: int, adc_mv: list[int] | None) -> None:
        if adc_mv:
            converter = ADC(Pin(pin), atten=ADC.ATTN_11DB)
            self.read = converter.read_uv  # type: ignore[attr-defined]
            self.volts_per_count = 1e-6
            self.lowest, self.highest = 1000 * adc_mv[0], 1000 * adc_mv[1]
        else:
            self.read = ADC(Pin(pin)).read_u16
            self.volts_per_count = 3.3 / 65535
            self.lowest, self.highest = 256, 65279


class Potentiometer:
    """From no load at one end, through the scenario's in the middle, to twice that at the other."""

    def __init__(self, source: Input) -> None:
        self._source = source
        self._permille = -1000

    def load_permille(self) -> int:
        source = self._source
        counts = sum(source.read() for _ in range(16)) // 16 - source.lowest
        permille = min(max(counts * 20 // ((source.highest - source.lowest) // 100), 0), 2000)
        # Noise must not jog the load while nobody turns the knob.
        if abs(permille - self._permille) >= 20 or permille in (0, 2000):
            self._permille = permille
        return self._permille
