"""A start for a case whose load no simple rule can serve: dispatch a lighter one, and raise it."""

from collections.abc import Callable

import numpy as np

from flock_sim.grid import Complexes, Grid
from flock_sim.limits import Control
from flock_sim.powerflow import solve_flow
from flock_sim.sharing import with_shared_load

_FIRST_SHARES = 0.8, 0.6, 0.4, 0.2  # of the load
_LEAST_STEP = 0.005
_MOST_DISPATCHES = 12


def raise_load(
    stored: Grid, control: Control, dispatch: Callable[[Grid], Grid | None]
) -> Grid | None:
    """The case with set-points that give its whole load a power flow, or None.

    `dispatch` gives a grid its best set-points. Those bear more load, which is dispatched next.
    """
    starts = ((share, _lightened(stored, share, control)) for share in _FIRST_SHARES)
    share, grid = next((start for start in starts if start[1]), (0.0, None))
    for _ in range(_MOST_DISPATCHES):
        if grid is None or share == 1:
            break
        share, grid = _raised(stored, dispatch(grid) or grid, share, control)
    return grid if share == 1 else None


def with_voltages(grid: Grid, voltage: Complexes) -> Grid:
    """Stored voltages are where a power flow starts."""
    return grid.with_buses(vm=np.abs(voltage), va_deg=np.angle(voltage, deg=True))


def _lightened(stored: Grid, share: float, control: Control) -> Grid | None:
    return with_shared_load(_with_load(stored, stored, share), control)


def _with_load(grid: Grid, stored: Grid, share: float) -> Grid:
    return grid.with_buses(pd_mw=share * stored.buses.pd_mw, qd_mvar=share * stored.buses.qd_mvar)


def _raised(stored: Grid, grid: Grid, share: float, control: Control) -> tuple[float, Grid | None]:
    """The next share that has a power flow, with the outputs raised in step."""
    units, voltage, goal = grid.generators, solve_flow(grid).voltage, 1.0
    while goal == 1 or goal - share >= _LEAST_STEP:
        p_mw = np.clip(units.p_mw * goal / share, units.p_min_mw, units.p_max_mw)
        q_mvar = np.clip(units.q_mvar * goal / share, units.q_min_mvar, units.q_max_mvar)
        heavier = _with_load(grid, stored, goal).with_generators(
            p_mw=p_mw, q_mvar=q_mvar if control == "pq" else units.q_mvar
        )
        flow = solve_flow(heavier, start=voltage)
        if flow.converged:
            return goal, with_voltages(heavier, flow.voltage)
        goal = (share + goal) / 2
    return share, None
