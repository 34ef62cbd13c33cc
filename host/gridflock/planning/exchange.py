"""Improve a smallest observable set of meters by swapping one for another.

Choosing one meter at a time cannot foresee that the last few leave no choice. On a meshed grid
that can cost orders of magnitude in accuracy.
"""

from collections.abc import Sequence

from flock_sim.readings import Reading
from gridflock.planning.accuracy import SITES_COMPARED, Accuracy
from gridflock.planning.inputs import MeterPlace
from gridflock.planning.sites import Site, Survey, with_meters
from gridflock.solvers.decoupled import unobservable_buses

MOST_SWAPS = 200
NEWCOMERS_TRIED = 12
LEAST_GAIN = 1e-4  # of the worst variance


def exchange(
    survey: Survey, readings: Sequence[Reading], chosen: list[Site], sites: Sequence[Site]
) -> list[Site]:
    """As many meters as `chosen`, which with `readings` are observable and no less accurate."""
    for _ in range(MOST_SWAPS):
        better = _swap(survey, readings, chosen, sites)
        if better is None:
            break
        chosen = better
    return chosen


def _swap(
    survey: Survey, readings: Sequence[Reading], chosen: list[Site], sites: Sequence[Site]
) -> list[Site] | None:
    """Let in one of the most useful free meters, and let go the one that is then missed least."""
    now = Accuracy(survey, with_meters(readings, chosen))
    taken = {MeterPlace.of(reading) for site in chosen for reading in site.readings}
    free = [
        s for s in sites if not s.is_voltage and taken.isdisjoint(map(MeterPlace.of, s.readings))
    ]
    if not free:
        return None
    nearest = now.nearest_first([site.row for site in free])[:SITES_COMPARED]
    free = [free[slot] for slot in nearest]
    for slot in now.worst_with(free).argsort()[:NEWCOMERS_TRIED]:
        newcomer = free[slot]
        alike = [site for site in chosen if site.kinds == newcomer.kinds]
        if not alike:
            continue
        worst = Accuracy(survey, with_meters(readings, [*chosen, newcomer])).worst_without(alike)
        if worst.min() < now.worst * (1 - LEAST_GAIN):
            leaver = alike[worst.argmin()]
            swapped = [newcomer if site is leaver else site for site in chosen]
            trial = with_meters(readings, swapped)
            observable = not unobservable_buses(survey.grid, survey.network, trial)
            if observable and Accuracy(survey, trial).worst < now.worst:
                return swapped
    return None
