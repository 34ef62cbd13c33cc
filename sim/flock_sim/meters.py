"""Simulated meters: noise, faults, and forecasts in place of those that are missing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flock_protocol import config
from flock_sim.attacks import Attacks
from flock_sim.forecast_errors import ForecastErrors
from flock_sim.grid import Floats, Grid, Ints
from flock_sim.network import Network
from flock_sim.powerflow import Flow
from flock_sim.readings import Kind, MeterModel, Reading, power_kinds

SOURCES = {"real": config.REAL, "pseudo": config.PSEUDO, "zero": config.ZERO}
_EXACT_SIGMA = 0.002  # exact readings still need weights


@dataclass(frozen=True, eq=False)
class Sample:
    """One scan of a list of meters, in their own units. `source` holds the protocol's codes."""

    value: Floats
    sigma: Floats
    source: Ints

    @classmethod
    def of(cls, readings: Sequence[Reading]) -> "Sample":
        return cls(
            np.array([reading.value for reading in readings], dtype=float),
            np.array([reading.sigma for reading in readings], dtype=float),
            np.array([SOURCES[reading.source] for reading in readings], dtype=np.int64),
        )


def zero_injection_buses(grid: Grid) -> set[int]:
    """Those with no load and no generator."""
    unloaded = (grid.buses.pd_mw == 0) & (grid.buses.qd_mvar == 0)
    return set(grid.buses.number[unloaded].tolist()) - set(grid.generators.bus.tolist())


def standard_meters(grid: Grid) -> list[Reading]:
    """V, P and Q at every bus, and P and Q at both ends of every branch. On DC, there is no Q."""
    empty, powers = zero_injection_buses(grid), power_kinds(grid)
    meters = []
    for bus in grid.buses.number.tolist():
        meters.append(Reading("v", bus))
        meters += [Reading(kind, bus, source="zero" if bus in empty else "real") for kind in powers]
    ends = zip(grid.branches.from_bus.tolist(), grid.branches.to_bus.tolist(), strict=True)
    for row, (one, other) in enumerate(ends):
        for bus, to in ((one, other), (other, one)):
            meters += [Reading(kind, bus, to, grid.circuit_of(row)) for kind in powers]
    return meters


def with_zero_injections(grid: Grid, readings: Sequence[Reading]) -> list[Reading]:
    """Add P = Q = 0 at the empty buses, ten times surer than the best power meter."""
    powers = power_kinds(grid)
    sigmas = [reading.sigma for reading in readings if reading.kind in powers]
    sigma = min(sigmas, default=1e-3 * grid.base_mva) / 10
    empty = sorted(zero_injection_buses(grid))
    zeros = [Reading(kind, bus, sigma=sigma, source="zero") for bus in empty for kind in powers]
    return [*readings, *zeros]


def with_pseudo_injections(grid: Grid, meters: Sequence[Reading]) -> list[Reading]:
    """Add a forecast, or a known zero, for each injection that has no meter."""
    metered = {(meter.kind, meter.bus) for meter in meters if meter.to is None}
    empty = zero_injection_buses(grid)
    return [*meters] + [
        Reading(kind, bus, source="zero" if bus in empty else "pseudo")
        for bus in grid.buses.number.tolist()
        for kind in power_kinds(grid)
        if (kind, bus) not in metered
    ]


class MeterBank:
    """A meter's deviation is `noise` times its reading, or times its least range if that is more.

    `factor` scales each reading, and a `dropped` meter gives none. An injection that is dropped or
    was never metered gets a forecast: its generators' output less a share of the case's load,
    with an error of its own, of the deviation that it states.
    """

    def __init__(self, grid: Grid, meters: Sequence[Reading], noise: float, seed: int) -> None:
        self.meters = list(meters)
        self.factor = np.ones(len(meters))
        self.dropped = np.zeros(len(meters), dtype=bool)
        self.attacks = Attacks(len(meters), len(grid.buses))
        self._noise = noise
        self._random = np.random.default_rng(seed)
        self._errors = ForecastErrors(len(grid.buses), seed)
        self._listed = Sample.of(meters)
        self._model: tuple[Network, MeterModel] | None = None
        self._rows = np.array([grid.index[meter.bus] for meter in meters], dtype=np.int64)
        kinds = np.array([meter.kind if meter.to is None else "" for meter in meters], dtype=str)
        self._injection = (kinds == "p") - 1j * (kinds == "q")  # Re(this * S) is the reading
        self._load = grid.buses.pd_mw + 1j * grid.buses.qd_mvar
        loads = np.abs(self._load[self._load != 0])
        self._least_mva = 0.1 * (float(loads.mean()) if len(loads) else grid.base_mva)
        ranges = {"v": 0.5, "i": self._least_mva / grid.base_mva, "angle": 10.0}
        self._least = np.array([ranges.get(meter.kind, self._least_mva) for meter in meters])

    def read(
        self,
        grid: Grid,
        network: Network,
        flow: Flow,
        forecast: tuple[Floats | float, Floats | float] = (1.0, 0.3),
        t_s: float = 0.0,
    ) -> Sample:
        """`forecast` is the expected load and its deviation, both as shares of the case's load."""
        if not self._model or self._model[0] is not network:
            self._model = network, MeterModel(grid, network, self.meters)
        value = self.jitter(self._model[1].values(flow.voltage), self._least) * self.factor
        sigma = (self._noise or _EXACT_SIGMA) * np.maximum(np.abs(value), self._least)
        value = self.attacks.spoil(value, self._model[1], flow.voltage, t_s)
        listed, source = self._listed, self._listed.source.copy()
        zero, pseudo = source == config.ZERO, source == config.PSEUDO
        value[zero], sigma[zero] = 0.0, (self._noise or _EXACT_SIGMA) * self._least_mva / 10
        value[pseudo], sigma[pseudo] = listed.value[pseudo], listed.sigma[pseudo]
        source[self.dropped & ~zero] = config.ABSENT
        guessed = (self._injection != 0) & (pseudo | self.dropped & ~zero)
        if guessed.any():
            expected = -self._load * forecast[0]
            np.add.at(expected, grid.generator_rows, self.jitter(flow.p_mw))
            np.add.at(expected, grid.generator_rows, 1j * self.jitter(flow.q_mvar))
            part, rows = self._injection[guessed], self._rows[guessed]
            doubt = np.broadcast_to(forecast[1], len(self._load))[rows] * np.maximum(
                np.abs((part * self._load[rows]).real), self._least_mva
            )
            error = self._errors.at(t_s)[(part.imag != 0).astype(int), rows]
            value[guessed] = (part * expected[rows]).real
            sigma[guessed] = np.hypot(doubt, self._noise * value[guessed])
            value[guessed] += doubt * error
            source[guessed] = config.PSEUDO
        value[source == config.ABSENT] = 0.0
        return Sample(value, sigma, source)

    def slots(self, bus: int | None, kind: Kind | None, to: int | None, circuit: int) -> list[int]:
        """The real meters at a place. With neither `kind` nor `to`, all of those at the bus."""
        whole_bus = kind is None and to is None
        return [
            slot
            for slot, meter in enumerate(self.meters)
            if (meter.bus, meter.source) == (bus, "real")
            and kind in (None, meter.kind)
            and (whole_bus or (meter.to, meter.circuit) == (to, circuit))
        ]

    def jitter(self, true: Floats, least: Floats | float = 0.0) -> Floats:
        spread = self._noise * np.maximum(np.abs(true), least)
        return np.asarray(true + spread * self._random.standard_normal(len(true)))

    def as_readings(self, sample: Sample) -> list[Reading]:
        columns = self.meters, sample.value.tolist(), sample.sigma.tolist()
        return [
            replace(m, value=value, sigma=sigma) for m, value, sigma in zip(*columns, strict=True)
        ]
