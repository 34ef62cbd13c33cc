"""Alarms for the limits that the plant breaks, whatever the optimizer says of them."""

import numpy as np

from flock_sim.grid import Floats
from flock_sim.limits import Limit, angles_beyond, limits_beyond
from gridflock.model.record import LINE_ALLOWANCE, POWER_ALLOWANCE, VOLTAGE_ALLOWANCE
from gridflock.plants.port import GridState

_ANGLE_ALLOWANCE = 1e-3  # radians
_DEVIATIONS = 3  # of an estimated voltage: one that a generator holds at its limit has no margin
_CLEARING = 0.2  # of the allowance: an alarm stands down to this, or noise would make it flicker


class LimitWatch:
    """Of each kind of limit it names the worst, which then stands while it is broken at all."""

    def __init__(self) -> None:
        self._broken: list[str] = []

    def alarms(self, state: GridState, vm_std: Floats | None = None) -> list[str]:
        """`vm_std` is given if the state is an estimate. A generator's overload is named apart."""
        grid, flow = state.grid, state.flow
        before = {text: place for place, text in enumerate(self._broken)}
        kinds: dict[tuple[str, str], list[str]] = {}
        for limit in limits_beyond(grid, flow, 0) + angles_beyond(grid, flow, 0):
            kind, text = (limit.kind, limit.side), _wording(limit)
            allowed = _allowance_pu(limit, state)
            if limit.kind == "v" and vm_std is not None:
                allowed += _DEVIATIONS * np.nan_to_num(vm_std[grid.index[limit.bus]])
            allowed *= _CLEARING if text in before else 1
            if limit.excess_pu > allowed and kind != ("p", "max"):
                kinds.setdefault(kind, []).append(text)
        for texts in kinds.values():
            texts.sort(key=lambda text: before.get(text, len(before)))
        self._broken = [text for texts in kinds.values() for text in texts]
        return [texts[0] + ", among others" * (len(set(texts)) > 1) for texts in kinds.values()]


def _allowance_pu(limit: Limit, state: GridState) -> float:
    base_mva, flow = state.grid.base_mva, state.flow
    if limit.kind in ("p", "q"):
        generation_mva = float(np.nansum(np.hypot(flow.p_mw, flow.q_mvar)))
        return POWER_ALLOWANCE * min(1, generation_mva / base_mva)
    if limit.kind in ("i", "s"):
        return LINE_ALLOWANCE * limit.bound / base_mva
    return VOLTAGE_ALLOWANCE if limit.kind == "v" else _ANGLE_ALLOWANCE


def _wording(limit: Limit) -> str:
    if limit.to is not None:
        how = "beyond its angle limit" if limit.kind == "angle" else "overloaded"
        return f"line {limit.bus}-{limit.to} is {how}"
    what = "bus" if limit.kind == "v" else "the generator at bus"
    side = "above" if limit.side == "max" else "below"
    return f"{what} {limit.bus} is {side} its {limit.kind.upper()}{limit.side}"
