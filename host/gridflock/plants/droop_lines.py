"""The droop lines of an outside plant's generators, and how set-points put a device on them.

Tables have a row for each generator, and columns for P, Q and V. The voltage falls with Q, or on
DC with P, so every pair of that power and V that lies on one line does the same. A device that
takes only one of the pair is given the value that keeps the line.
"""

import numpy as np

from flock_sim.grid import Flags, Floats, Grid

P, Q, V = range(3)
_SLOPE_ERROR = 0.5  # by this share, a device's droop may differ from the case's
_DEVIATIONS = 3


class DroopLines:
    """`power` is the column with which the voltage falls. Without droop, nothing `forms`."""

    def __init__(self, grid: Grid) -> None:
        units, droop = grid.generators, grid.droop
        flat = np.zeros(len(units))
        self.forms: Flags = droop.forms if droop else flat > 0
        self.power = P if grid.is_dc else Q
        self._nominal_hz = droop.frequency_hz if droop else np.nan
        self._hz_per_mw = droop.hz_per_mw if droop else flat
        self._vm_per_mva = droop.vm_per_mva if droop else flat
        self._lows = np.column_stack([units.p_min_mw, units.q_min_mvar])
        self._highs = np.column_stack([units.p_max_mw, units.q_max_mvar])

    def wanted(self, control: str | None) -> Flags:
        """What must be written to a forming generator to move its lines."""
        wanted = np.zeros((len(self.forms), 3), dtype=bool)
        wanted[:, P] = self.power != P
        wanted[:, self.power] = self._vm_per_mva > 0
        wanted[:, V] = (self._vm_per_mva > 0) | (control == "pq") | (self.power == P)
        return wanted

    def in_effect(self, takes: Flags) -> Flags:
        """What each device takes, with either of the pair counting for both."""
        either = (self._vm_per_mva > 0) & (takes[:, self.power] | takes[:, V])
        takes = takes.copy()
        takes[either, self.power] = takes[either, V] = True
        return takes

    def voltage_at(self, outputs: Floats, told_vm: Floats, takes: Flags) -> Floats:
        """The set-point of V that goes with these outputs, from the one that a device holds."""
        is_folded = takes[:, V] & ~takes[:, self.power]
        return np.asarray(told_vm - is_folded * self._vm_per_mva * outputs[:, self.power])

    def for_device(
        self, row: int, values: Floats, takes: Flags, own_vm: float
    ) -> tuple[Floats, Floats]:
        """What to write, and the set-points that it then holds. NaN is not written.

        One that takes only V droops from no power. One that takes only the power keeps `own_vm`.
        """
        slope, power = self._vm_per_mva[row], self.power
        written, held = values.copy(), values.copy()
        at_no_power = values[V] + slope * values[power]
        if slope and not takes[power]:
            written[[power, V]] = np.nan, at_no_power
        elif slope and not takes[V]:
            limits = self._lows[row, power], self._highs[row, power]
            written[[power, V]] = np.clip((at_no_power - own_vm) / slope, *limits), np.nan
            held[V] = own_vm + slope * (written[power] - values[power])
        return written, held

    def at_nominal_mw(self, output_mw: Floats, frequency_hz: Floats) -> Floats:
        """What each would give at the nominal frequency, or as now if that cannot be told."""
        slopes = np.where(self._hz_per_mw > 0, self._hz_per_mw, np.nan)
        return np.asarray(output_mw + np.nan_to_num((frequency_hz - self._nominal_hz) / slopes))

    def explained_mw(
        self, row: int, set_mw: float, output_mw: float, frequency_hz: float, sigma_hz: float
    ) -> float:
        """Of the outputs that its droop explains, the nearest to its own. NaN if unknown."""
        slope, fall_hz = self._hz_per_mw[row], self._nominal_hz - frequency_hz
        if not slope:
            return np.nan
        doubt_hz = _SLOPE_ERROR * abs(fall_hz) + _DEVIATIONS * sigma_hz
        ends = set_mw + (fall_hz + np.array([-doubt_hz, doubt_hz])) / slope
        return float(np.clip(output_mw, *np.clip(ends, self._lows[row, P], self._highs[row, P])))
