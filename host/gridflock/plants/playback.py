"""A log of timed readings, as a plant that takes no notice of the nodes."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from math import nan
from statistics import median_low

from gridflock.model.points import TimedReading
from gridflock.plants.public import Indication, Plant, SetPoint

_HELD_STEPS = 2.5  # of a meter's usual step: one lost row makes no gap


class Playback(Plant):
    """Each scan gets every meter's latest reading, unless that meter has fallen silent."""

    def __init__(self, log: Sequence[TimedReading], scan_s: float) -> None:
        meters: dict[object, list[TimedReading]] = {}
        seen: Counter[object] = Counter()  # two rows of one time and place are two meters
        for entry in log:
            place = entry.reading.describe()
            seen[place, entry.t_s] += 1
            meters.setdefault((place, seen[place, entry.t_s]), []).append(entry)
        self._meters = []
        for entries in meters.values():
            steps = [later.t_s - earlier.t_s for earlier, later in pairwise(entries)]
            self._meters.append((entries, max(_HELD_STEPS * median_low(steps or [0]), scan_s)))

    def read(self, t_s: float) -> Iterator[Indication]:
        for entries, held_s in self._meters:
            latest = entries[max(bisect_right(entries, t_s, key=lambda entry: entry.t_s) - 1, 0)]
            is_current = 0 <= t_s - latest.t_s < held_s
            yield latest.reading if is_current else replace(latest.reading, value=nan)

    def apply(self, set_points: Sequence[SetPoint]) -> None:
        """What is past cannot be steered."""
