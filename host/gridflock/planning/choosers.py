"""The two rules that pick the next meter."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from flock_sim.grid import Flags, Ints
from flock_sim.readings import Reading
from gridflock.planning.accuracy import SITES_COMPARED, Accuracy
from gridflock.planning.rank import RankTracker
from gridflock.planning.sites import Site, Survey

VAGUE_INJECTION = 0.01  # of the grid's largest power


class Priority:
    """Pokhrel et al. 2019, step 6."""

    def __init__(self, survey: Survey, sites: Sequence[Site]) -> None:
        self.survey, self._sites = survey, sites
        self._rows = np.array([site.row for site in sites], dtype=np.int64)
        self._branches = np.array([-1 if s.branch is None else s.branch for s in sites], np.int64)
        self._feeds = np.array([site.feeds for site in sites])
        self._voltage = np.array([site.is_voltage for site in sites], dtype=bool)
        self._free = np.ones(len(sites), dtype=bool)
        self._may_raise_rank = ~self._voltage

    def first_voltage(self, row: int) -> Site:
        return self._take(int(np.flatnonzero(self._voltage & (self._rows == row))[0]))

    def for_rank(self, tracker: RankTracker, readings: Sequence[Reading]) -> Site:
        """The next power meter, with only those of its readings that raise the rank."""
        lines = self._lines(tracker.unobservable_branches())
        order = np.lexsort((-self._feeds, self._branches < 0, -lines))
        slot, site = next(self._raising_rank(order[lines[order] > 0], tracker))
        return self._take(slot, site)

    def for_accuracy(self, accuracy: Accuracy) -> Site:
        """The same order over all lines, with the voltage meters ahead of the power meters."""
        lines = self._lines(self.survey.grid.closed)
        order = np.lexsort((-self._feeds, self._branches < 0, -lines, ~self._voltage))
        return self._take(int(order[self._free[order]][0]))

    def _lines(self, chosen: Flags) -> Ints:
        """How many of the chosen branches each site sees."""
        grid = self.survey.grid
        ends = np.append(grid.from_rows[chosen], grid.to_rows[chosen])
        at_bus = np.bincount(ends, minlength=len(grid.buses))[self._rows]
        return np.where(self._branches < 0, at_bus, np.append(chosen, False)[self._branches])

    def _raising_rank(self, order: Ints, tracker: RankTracker) -> Iterator[tuple[int, Site]]:
        for slot in order[self._may_raise_rank[order] & self._free[order]].tolist():
            site = self._sites[slot]
            if raising := tuple(filter(tracker.is_raised_by, site.readings)):
                yield slot, replace(site, readings=raising)
            else:
                self._may_raise_rank[slot] = False  # more readings never make it useful again

    def _take(self, slot: int, site: Site | None = None) -> Site:
        self._free[slot] = False
        return site or self._sites[slot]


class Variance(Priority):
    """Whichever meter leaves the narrowest worst confidence interval."""

    def for_rank(self, tracker: RankTracker, readings: Sequence[Reading]) -> Site:
        # An unobservable grid has no covariance. Knowing each injection vaguely gives it one.
        survey = self.survey
        sigma = VAGUE_INJECTION * survey.largest_power
        vague = [replace(reading, sigma=sigma) for reading in survey.injections()]
        accuracy = Accuracy(survey, [*readings, *vague])
        raising = self._raising_rank(accuracy.nearest_first(self._rows), tracker)
        options = list(islice(raising, SITES_COMPARED))
        most = max(len(site.readings) for _, site in options)
        return self._best([pair for pair in options if len(pair[1].readings) == most], accuracy)

    def for_accuracy(self, accuracy: Accuracy) -> Site:
        order = accuracy.nearest_first(self._rows)
        slots = order[self._free[order]][:SITES_COMPARED].tolist()
        return self._best([(slot, self._sites[slot]) for slot in slots], accuracy)

    def _best(self, options: list[tuple[int, Site]], accuracy: Accuracy) -> Site:
        worst = accuracy.worst_with([site for _, site in options])
        return self._take(*options[int(worst.argmin())])
