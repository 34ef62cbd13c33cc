"""From an outside plant's readings to the sample that the nodes get."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from flock_protocol import config
from flock_protocol.standalone import ABSURD, DROP, SPREAD_DEG, UNREAD
from flock_sim.grid import Floats, Grid
from flock_sim.meters import Sample, with_pseudo_injections
from flock_sim.readings import Reading
from gridflock.model.errors import InputError
from gridflock.model.loaded import LoadedScenario
from gridflock.model.points import READINGS
from gridflock.model.references import misplaced
from gridflock.model.text import listed, quoted
from gridflock.plants.alarms import absurd_alarm

LEAST_NOISE = 1e-4  # exact readings still need weights

Key = tuple[str, int, int | None, int, int]  # the last counts the meters in one place


class Instruments:
    """`meters` are those of the first readings, then a forecast for each unmetered injection.

    After each `sample`, `silent` has the meters that gave no value, and `alarms` all else amiss.
    """

    def __init__(self, loaded: LoadedScenario, first: Sequence[Reading]) -> None:
        grid = self._grid = loaded.grid
        for meter in first:
            if meter.kind not in READINGS:
                others = f"use {listed(READINGS)}, or a FrequencyReading"
                raise InputError(f"{quoted(meter.kind)} is no kind of reading: {others}")
            if cause := misplaced(grid, meter.kind, meter.bus, meter.to, meter.circuit):
                raise InputError(f"the plant gives a reading that does not fit: {cause}")
        if not first:
            raise InputError("the plant's first `read` gave no reading: it must name every meter")
        self.meters = with_pseudo_injections(grid, first)
        self.silent: list[Reading] = []
        self.alarms: list[str] = []
        self._slots = {key: slot for slot, key in enumerate(_keys(first))}
        self._loads, self._plan = loaded.loads, loaded.scenario
        self._load = grid.buses.pd_mw + 1j * grid.buses.qd_mvar
        self.size_mva, self._least_mva = power_scales(grid)
        self._kinds = np.array([meter.kind for meter in self.meters])
        self._rows = np.array([grid.index[meter.bus] for meter in self.meters])
        at_bus = np.array([meter.to is None for meter in self.meters])
        self._part = at_bus * ((self._kinds == "p") - 1j * (self._kinds == "q"))
        self._sources = Sample.of(self.meters).source
        places: dict[tuple[int, int | None, int], int] = {}
        self._places = np.array(
            [places.setdefault((m.bus, m.to, m.circuit), len(places)) for m in self.meters]
        )

    def sample(self, readings: Sequence[Reading], moved_mva: float = 0.0) -> Sample:
        """`moved_mva` is a change of set-points that some readings may show and others not yet."""
        value, stated = np.full((2, len(self.meters)), np.nan)
        self.alarms = []
        for key, reading in zip(_keys(readings), readings, strict=True):
            if key in self._slots:
                value[self._slots[key]], stated[self._slots[key]] = reading.value, reading.sigma
            else:
                self.alarms.append(f"{reading.describe()} was not in the first scan: it is ignored")
        self.silent = [self.meters[s] for s in self._slots.values() if np.isnan(value[s])]
        most = self._by_kind(ABSURD * self.size_mva, 3.0, 720.0)
        for slot in np.flatnonzero(np.abs(value) > most):
            self.alarms.append(absurd_alarm(self.meters[slot]))
            value[slot] = np.nan
        known, zero = ~np.isnan(value), self._sources == config.ZERO
        value[~known] = 0.0
        noise, size = max(self._plan.meters.noise, LEAST_NOISE), self._sizes(value)
        own = np.where(np.isfinite(stated) & (stated > 0), stated, noise * size)
        floor = self._plan.plant.model_error * np.where(self._kinds == "v", DROP, size)
        share = moved_mva / self.size_mva
        straddle = self._by_kind(moved_mva, share * DROP, share * SPREAD_DEG)
        sigma = np.hypot(np.maximum(own, floor), straddle)
        sigma[zero] = noise * self._least_mva
        return Sample(value, sigma, np.where(known | zero, self._sources, config.ABSENT))

    def generation(self, sample: Sample, t_s: float) -> Floats:
        """Each bus's metered injection plus its expected load, in rows of P and Q. Else NaN."""
        found = np.full((2, len(self._load)), np.nan)
        metered = (self._part != 0) & (sample.source == config.REAL)
        part, rows = self._part[metered], self._rows[metered]
        load = (part * self._load[rows]).real * self._loads.expected(t_s)[0]
        found[(part.imag != 0).astype(int), rows] = sample.value[metered] + load
        return found

    def add_forecasts(self, sample: Sample, generation: Floats, t_s: float) -> None:
        """For the injections that have no reading. `generation` has rows of P and Q, by bus.

        Where that is NaN, the node is given the expected load, and infers the generation.
        """
        share, doubt = self._loads.expected(t_s)
        metered = ~np.isnan(self.generation(sample, t_s))
        for slot in np.flatnonzero((self._part != 0) & (sample.source == config.ABSENT)):
            part, row = self._part[slot], self._rows[slot]
            load, given = (part * self._load[row]).real, generation[int(part.imag != 0), row]
            if np.isnan(given):
                sample.value[slot], sample.sigma[slot] = share * load, UNREAD
            elif not metered[int(part.imag != 0), row]:
                sample.value[slot], sample.source[slot] = given - share * load, config.PSEUDO
                sample.sigma[slot] = np.hypot(
                    doubt * max(abs(load), self._least_mva), self._plan.plant.model_error * given
                )

    def _sizes(self, value: Floats) -> Floats:
        """A line's error shows in Q as much as in P, so both go by the apparent power there."""
        powers = np.isin(self._kinds, ("p", "q"))
        apparent = np.sqrt(np.bincount(self._places, powers * value**2))[self._places]
        least = self._by_kind(self._least_mva, 1.0, SPREAD_DEG)
        sizes = np.where(powers, apparent, np.abs(value) * (self._kinds == "i"))
        return np.asarray(np.maximum(sizes, least))

    def _by_kind(self, mva: float, vm: float, degrees: float) -> Floats:
        chosen = [self._kinds == kind for kind in ("v", "angle", "i")]
        return np.select(chosen, [vm, degrees, mva / self._grid.base_mva], mva)


def power_scales(grid: Grid) -> tuple[float, float]:
    """The grid's load in MVA, and the least power of which a meter's error is a share."""
    loads = np.hypot(grid.buses.pd_mw, grid.buses.qd_mvar)
    size_mva = float(loads.sum()) or grid.base_mva
    return size_mva, 0.1 * size_mva / max(int(np.count_nonzero(loads)), 1)


def _keys(readings: Sequence[Reading]) -> Iterator[Key]:
    seen: Counter[tuple[str, int, int | None, int]] = Counter()
    for reading in readings:
        place = reading.kind, reading.bus, reading.to, reading.circuit
        seen[place] += 1
        yield (*place, seen[place])
