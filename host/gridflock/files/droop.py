"""A scenario's [droop], made into each generator's own lines and first set-points."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from flock_sim.droop.plant import power_system
from flock_sim.grid import PV, SLACK, Droop, Flags, Floats, Grid
from flock_sim.resources import Resources
from gridflock.files.notices import warn
from gridflock.model.errors import InputError
from gridflock.model.references import missing_bus
from gridflock.model.scenario import DroopOptions
from gridflock.model.text import listed

_TOKEN = (
    1e-3  # of the least rating: that of a generator with no P to give, to keep its slope finite
)
_UNLIMITED = 1e8  # MW or MVAr; pandapower writes 1e9 for no limit


def droop_misfits(
    options: DroopOptions, grid: Grid, batteries: Sequence[int] = ()
) -> Iterator[tuple[str, str]]:
    """Each key that the grid has no place for, or "" for the whole table, and the cause."""
    units, utility = grid.generators, options.utility
    if utility is not None:
        if cause := missing_bus(grid, utility):
            yield "utility", f"the utility: {cause}"
        elif utility not in np.delete(units.bus, list(batteries)):
            yield "utility", f"the utility: bus {utility} has no generator"
        return
    forms = _holds_voltage(grid, batteries)
    if not forms.any():
        yield "", "droop needs a generator on a PV or slack bus, to form the grid"
    elif not (units.p_max_mw > units.p_min_mw)[forms].any():
        yield "", "droop needs a generator on a PV or slack bus whose Pmax is above its Pmin"
    elif not (grid.is_dc or (units.q_max_mvar > units.q_min_mvar)[forms].any()):
        yield "", "droop needs a generator on a PV or slack bus whose Qmax is above its Qmin"


def with_droop(
    grid: Grid, options: DroopOptions | None, resources: Resources | None = None
) -> Grid:
    """A bench's sources keep the droops and set-points that they have of their own."""
    resources = resources or Resources()
    batteries, profiled = list(resources.batteries), list(resources.available)
    if options is None:
        return grid
    for _, cause in droop_misfits(options, grid, batteries):
        raise InputError(f"[droop]: {cause}")
    if grid.droop and grid.droop.utility is not None and options.utility is None:
        bus = grid.droop.utility
        warn(grid.name, f"[droop] has no `utility = {bus}`, so the slack at bus {bus} droops too")
    grid = _able_to_idle(grid, options.utility)
    units, own = grid.generators, np.full((2, len(grid.generators)), np.nan)
    if grid.droop and grid.droop.is_own is not None:
        own = np.where(grid.droop.is_own, [grid.droop.hz_per_mw, grid.droop.vm_per_mva], np.nan)
    droop = droop_lines(grid, options, own, batteries)
    at_first_mw = units.p_mw.copy()
    at_first_mw[profiled] *= [profile.at(0) for profile in resources.available.values()]
    flow = power_system(grid.with_generators(p_mw=at_first_mw), followers=batteries).flow
    taken = (droop.forms & np.isnan(own).all(axis=0)) | (units.bus == options.utility)
    taken &= grid.running & (flow.voltage[grid.generator_rows] != 0) & flow.converged
    p_mw = np.clip(np.where(taken, flow.p_mw, units.p_mw), units.p_min_mw, units.p_max_mw)
    p_mw[profiled] = units.p_mw[profiled]  # all that they can give, which will change
    q_mvar = np.clip(np.where(taken, flow.q_mvar, units.q_mvar), units.q_min_mvar, units.q_max_mvar)
    return replace(grid, droop=droop).with_generators(p_mw=p_mw, q_mvar=q_mvar)


def _able_to_idle(grid: Grid, utility: int | None) -> Grid:
    """A utility behind an open line gives nothing, which breaks no limit of its own."""
    units = grid.generators
    p_min, q_min = (
        np.where(units.bus == utility, np.minimum(least, 0), least)
        for least in (units.p_min_mw, units.q_min_mvar)
    )
    return grid.with_generators(p_min_mw=p_min, q_min_mvar=q_min)


def droop_lines(
    grid: Grid, options: DroopOptions, own: Floats, batteries: Sequence[int] = ()
) -> Droop:
    """`own` has a row of slopes of frequency and one of voltage, with NaN for `options` to fill."""
    units, frequency_hz = grid.generators, grid.frequency_hz or options.frequency_hz
    forms = _holds_voltage(grid, batteries) & (units.bus != options.utility)
    is_own = ~np.isnan(own)
    p_mw = _p_ratings(grid, forms, forms & ~is_own[int(grid.is_dc)])
    if grid.is_dc:
        slopes = [np.zeros(len(units)), options.p_percent / 100 / p_mw]
    else:
        q_mvar = np.where(units.q_max_mvar > 0, units.q_max_mvar, -units.q_min_mvar)
        q_mvar = np.where((q_mvar > 0) & (q_mvar < _UNLIMITED), q_mvar, p_mw)
        slopes = [frequency_hz * options.p_percent / 100 / p_mw, options.q_percent / 100 / q_mvar]
    hz_per_mw, vm_per_mva = np.where(is_own, own, slopes) * forms
    return Droop(frequency_hz, forms, hz_per_mw, vm_per_mva, options.utility, is_own & forms)


def _holds_voltage(grid: Grid, batteries: Sequence[int]) -> Flags:
    holds = np.isin(grid.buses.type[grid.generator_rows], (PV, SLACK))
    holds[list(batteries)] = False
    return holds


def _p_ratings(grid: Grid, forms: Flags, needed: Flags) -> Floats:
    """Pmax, or for one that only draws power, the most that it draws."""
    units = grid.generators
    rating = np.where(units.p_max_mw > 0, units.p_max_mw, -units.p_min_mw)
    load_mw = float(np.abs(grid.buses.pd_mw).sum()) or grid.base_mva
    if buses := units.bus[needed & (rating >= _UNLIMITED)].tolist():
        key = "`max_w`" if grid.is_bench else "Pmax"
        cause = f"the generator at bus {listed(buses)} has no {key}"
        warn(grid.name, f"{cause}, so its droop is taken over the whole load")
    rating = np.where(rating < _UNLIMITED, rating, load_mw)
    return np.where(rating > 0, rating, _TOKEN * rating[forms & (rating > 0)].min(initial=load_mw))
