"""What must hold in a storm on a grid with droop, where an island may run short."""

from dataclasses import replace

import numpy as np

from tests.support.storms import promises

_ROUNDING = 1e-9


def no_source_exceeds_its_rating(storm, log):
    for snapshot in log.snapshots:
        grid, flow = snapshot.grid, snapshot.flow
        limited = grid.running & ~grid.is_utility
        most_mw = np.maximum(grid.generators.p_max_mw, 0)  # one that only draws may be shed
        assert (flow.p_mw <= most_mw + _ROUNDING)[limited].all(), snapshot.scan


def nothing_fails_and_the_islands_live(storm, log):
    errors = {node.error for snapshot in log.snapshots for node in snapshot.nodes} - {""}
    assert not errors, errors
    assert not [report.alarms for report in log.steering if report.alarms]
    assert not [r.refusals for r in log.steering if any(each.is_unsafe for each in r.refusals)]
    for snapshot in log.snapshots:
        grid = snapshot.grid
        forming = grid.running & (grid.droop.forms | grid.is_utility)
        supplied = np.isin(grid.island, grid.island[grid.generator_rows[forming]])
        assert (snapshot.flow.voltage[supplied] != 0).all(), snapshot.scan


def the_nodes_end_in_control(storm, log):
    """An island that is short of generation stays so, under an alarm."""
    last = log.snapshots[-1]
    if _is_short(last):
        assert any("shed" in alarm for alarm in last.alarms)
        log = replace(log, result=replace(log.result, status=last.status))
    promises.the_nodes_end_in_control(storm, log)


def _is_below_pmin(snapshot):
    """Protection does that only under an alarm."""
    grid, flow = snapshot.grid, snapshot.flow
    is_held = grid.running & ~grid.is_utility & (flow.voltage[grid.generator_rows] != 0)
    is_below = is_held & (flow.p_mw < grid.generators.p_min_mw - 1e-6)
    return is_below & any("below their Pmin" in a or "curtailed" in a for a in snapshot.alarms)


def _is_short(snapshot):
    return (snapshot.served[snapshot.flow.voltage != 0] < 1).any()


def no_load_stays_shed_while_a_follower_has_room(storm, log):
    """That is for want of active power. Room counts if it would carry a tenth of the load."""
    last = log.snapshots[-1]
    grid, units = last.grid, last.grid.generators
    for island in {grid.island[row] for row in log.observations[-1].droop.served}:
        follows = grid.running & ~grid.forming & (grid.island[grid.generator_rows] == island)
        room_mw = (units.p_max_mw - units.p_mw)[follows].sum()
        is_spare = room_mw > 0.1 * grid.buses.pd_mw[grid.island == island].sum()
        assert not is_spare or any("no dispatch keeps" in a for a in last.alarms), room_mw


def is_on_its_way(storm, log):
    """Load that comes back, as the dispatch makes room for it, keeps the frequency low."""
    return promises.is_on_its_way(storm, log) or any(map(_is_short, log.snapshots[-12:]))


def the_frequency_is_restored(storm, log):
    """But for an island with less load than its generators' Pmin, as no set-point is lower."""
    last, noise = log.snapshots[-1], storm.loaded.scenario.meters.noise
    grid = last.grid
    is_owed = ~np.isin(grid.island, grid.island[grid.generator_rows[_is_below_pmin(last)]])
    waiting = [each for each in log.observations[-1].droop.synchroscopes if is_owed[each.bus]]
    assert not waiting, waiting
    errors_hz = np.abs(last.flow.frequency_hz - grid.droop.frequency_hz)[is_owed]
    assert np.nanmax(errors_hz, initial=0) < 0.01 + noise, errors_hz


def the_end_is_the_optimum_or_an_alarm(storm, log):
    """At nominal frequency, any source may as well be the slack, and hold the voltage that it has.

    Under voltage droop, its set-point is only some point on its line.
    """
    last = log.snapshots[-1]
    if _is_short(last):
        return
    vm = np.abs(last.flow.voltage[last.grid.generator_rows])
    held = np.where((last.grid.droop.vm_per_mva > 0) & (vm > 0), vm, last.grid.generators.vm)
    grid = replace(last.grid, droop=None)
    grid = grid.with_generators(in_service=last.grid.running & (vm > 0), vm=held)
    ended = replace(log, snapshots=[replace(last, grid=grid)])
    promises.the_end_is_the_optimum_or_an_alarm(storm, ended)


PROMISES = (
    promises.nodes_send_only_safe_commands,
    promises.the_plant_gets_only_fresh_commands,
    no_source_exceeds_its_rating,
    nothing_fails_and_the_islands_live,
    the_nodes_end_in_control,
    the_frequency_is_restored,
    no_load_stays_shed_while_a_follower_has_room,
    the_end_is_the_optimum_or_an_alarm,
)
OF_THE_END = PROMISES[-4:]
