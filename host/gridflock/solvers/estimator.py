"""Weighted least-squares state estimation in one place, in double precision."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array, hstack
from scipy.special import chdtri

from flock_sim.grid import Complexes, Floats, Grid, Ints
from flock_sim.network import Network, build_network
from flock_sim.powerflow import no_load_angles
from flock_sim.readings import MeterModel, Reading
from gridflock.model.errors import InputError
from gridflock.model.references import check_supplied
from gridflock.model.text import listed
from gridflock.solvers.decoupled import unobservable_buses
from gridflock.solvers.least_squares import LeastSquares

MAX_ITERATIONS = 200  # a current near zero has a kink, which takes dozens
FULL_STEPS = 12  # stiff rows make good steps look bad at first, so the search starts late
CURRENTS_FROM_STEP = 1e-2  # a current's magnitude misleads until the flows have their directions
BAD_RESIDUAL = 3.0
CRITICAL_LEVERAGE = 1 - 1e-6


def _empty() -> Floats:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class CentralEstimate:
    """`status` is "ok", "unobservable" or "not converged". The arrays are empty unless it is "ok".

    Arrays of buses are in the grid's order, with 0 for a dark bus. `residuals` (reading less
    estimate, over sigma) and `leverages` are in the readings' order, with 0 for a reading that was
    removed or is at a dark bus. Without `deviations`, the leverages and deviations may be empty.
    """

    status: str
    reason: str = ""
    unobservable_buses: tuple[int, ...] = ()
    objective: float = np.nan
    degrees_of_freedom: int = 0
    threshold: float = np.inf  # of the chi-squared test on the objective
    iterations: int = 0
    bad_slots: tuple[int, ...] = ()
    vm: Floats = field(default_factory=_empty, repr=False)
    va_deg: Floats = field(default_factory=_empty, repr=False)
    vm_std: Floats = field(default_factory=_empty, repr=False)
    va_std_deg: Floats = field(default_factory=_empty, repr=False)
    residuals: Floats = field(default_factory=_empty, repr=False)
    leverages: Floats = field(default_factory=_empty, repr=False)


def estimate_centrally(
    grid: Grid,
    readings: Sequence[Reading],
    *,
    tol: float = 1e-8,
    alpha: float = 0.01,
    remove_bad_data: bool = False,
    deviations: bool = True,
) -> CentralEstimate:
    """Gauss-Newton from a flat start, until no step exceeds `tol`.

    If the objective fails the chi-squared test at level `alpha`, the real reading with the largest
    normalised residual above 3 is named bad. `remove_bad_data` drops it and estimates again.
    """
    if not (tol > 0 and 0 < alpha < 1):
        raise InputError(f"tol must be above 0 and alpha between 0 and 1, not {tol} and {alpha}")
    network = build_network(grid)
    check_supplied(grid)
    dark = set(grid.buses.number[~network.live].tolist())
    slots = [slot for slot, reading in enumerate(readings) if reading.bus not in dark]
    bad: list[int] = []
    iterations = 0
    while True:
        used = [readings[slot] for slot in slots]
        estimate = _estimate(grid, network, used, tol, alpha, deviations)
        iterations += estimate.iterations
        bad += [slots[slot] for slot in estimate.bad_slots]
        if not (remove_bad_data and estimate.bad_slots):
            break
        slots.remove(bad[-1])
    return replace(
        estimate,
        iterations=iterations,
        bad_slots=tuple(bad),
        residuals=_spread(estimate.residuals, slots, len(readings)),
        leverages=_spread(estimate.leverages, slots, len(readings)),
    )


class WeightedModel:
    """Residuals and their Jacobian, each row divided by its sigma.

    Angles are read against a clock, so each island that has such readings has an unknown offset.
    The Jacobian has a column for each of the `offsets`, and then those of the `unknowns`.
    """

    def __init__(self, grid: Grid, network: Network, readings: Sequence[Reading]) -> None:
        self._meters = MeterModel(grid, network, readings)
        # The Jacobian's columns that are estimated: live buses' angles, then their magnitudes.
        free = network.live & (network.reference != np.arange(len(network.live)))
        self.unknowns = np.flatnonzero(np.append(free, network.live))
        self._values = np.array([reading.value for reading in readings], dtype=float)
        self._weights = 1 / np.array([reading.sigma for reading in readings], dtype=float)
        self._angles = np.flatnonzero([reading.kind == "angle" for reading in readings])
        rows = [grid.index[readings[slot].bus] for slot in self._angles.tolist()]
        references, self._clock = np.unique(network.reference[rows], return_inverse=True)
        self.offsets = len(references)

    def residuals(self, voltage: Complexes) -> Floats:
        """With the offsets that fit these voltages best."""
        errors: Floats = self._values - self._meters.values(voltage)
        for clock in range(self.offsets):
            slots = self._angles[self._clock == clock]
            errors[slots] = _about_their_mean(errors[slots], self._weights[slots] ** 2)
        return np.asarray(errors * self._weights)

    def jacobian(self, voltage: Complexes) -> Any:
        jacobian = self._meters.jacobian(voltage)[:, self.unknowns]
        if self.offsets:
            entries = np.full(len(self._angles), 180 / np.pi), (self._angles, self._clock)
            by_offset = csr_array(entries, (len(self._values), self.offsets))
            jacobian = hstack([by_offset, jacobian], format="csr")
        jacobian.data *= np.repeat(self._weights, np.diff(jacobian.indptr))
        return jacobian


def _about_their_mean(angles_deg: Floats, weights: Floats) -> Floats:
    """Angles less their weighted mean, wherever on the circle they lie."""
    centred = np.exp(1j * np.radians(angles_deg))
    unwrapped = np.angle(centred * np.exp(-1j * np.angle(weights @ centred)), deg=True)
    return np.asarray(unwrapped - np.average(unwrapped, weights=weights))


def _estimate(
    grid: Grid,
    network: Network,
    readings: list[Reading],
    tol: float,
    alpha: float,
    deviations: bool,
) -> CentralEstimate:
    if buses := unobservable_buses(grid, network, readings):
        named = listed(buses, 12)
        reason = f"the readings do not fix the voltage at {len(buses)} of the buses: {named}"
        return CentralEstimate("unobservable", reason, tuple(buses))
    model, search = WeightedModel(grid, network, readings), _Search(grid, network)
    try:
        if any(reading.kind == "i" for reading in readings):
            others = [reading for reading in readings if reading.kind != "i"]
            search.run(WeightedModel(grid, network, others), CURRENTS_FROM_STEP)
        factors = search.run(model, tol)
        estimate = _summarise(model, search, alpha)
        if deviations or estimate.objective > estimate.threshold:
            estimate = _with_deviations(estimate, model, factors)
    except (np.linalg.LinAlgError, ArithmeticError) as error:
        reason = f"no state fits the readings ({error}); check their units and signs"
        return CentralEstimate("not converged", reason, iterations=len(search.steps))
    return replace(estimate, bad_slots=_worst_reading(estimate, readings))


class _Search:
    """The state, angles and then magnitudes, as Gauss-Newton moves it."""

    def __init__(self, grid: Grid, network: Network) -> None:
        self.state: Floats = np.append(no_load_angles(grid, network), network.live)
        self.steps: list[float] = []  # each iteration's largest, in p.u. or radians

    @np.errstate(all="ignore")
    def run(self, model: WeightedModel, tol: float) -> LeastSquares:
        """Converge, and give the last factors. Raises ArithmeticError where it cannot."""
        residuals = model.residuals(_voltage(self.state))
        best = self.state, residuals
        for iteration in range(MAX_ITERATIONS):
            if iteration == FULL_STEPS:
                self.state, residuals = best
            factors = LeastSquares(model.jacobian(_voltage(self.state)))
            step = np.zeros_like(self.state)
            step[model.unknowns] = factors.solve(residuals)[model.offsets :]
            if not np.isfinite(step).all():
                raise ArithmeticError("the step is not finite")
            step /= max(1, np.abs(step).max(), 2 * np.abs(step[len(step) // 2 :]).max())
            limit = float(residuals @ residuals) if iteration >= FULL_STEPS else np.inf
            residuals = self._advance(model, step, limit, tol)
            if self.steps[-1] < tol:
                return factors
            if residuals @ residuals < best[1] @ best[1]:
                best = self.state, residuals
        raise ArithmeticError(f"the step is {self.steps[-1]:.1e} after {MAX_ITERATIONS} iterations")

    def _advance(self, model: WeightedModel, step: Floats, limit: float, tol: float) -> Floats:
        """Halve the step until the objective stays under `limit`. Gives the new residuals."""
        while True:
            residuals = model.residuals(_voltage(self.state + step))
            if residuals @ residuals <= limit or np.abs(step).max() < tol:
                break
            step = step / 2
        self.state = self.state + step
        self.steps.append(float(np.abs(step).max()))
        if self.state[len(step) // 2 :].min() < 0:
            raise ArithmeticError("a voltage fell to zero")
        return residuals


def _voltage(state: Floats) -> Complexes:
    angles, magnitudes = state.reshape(2, -1)
    return np.asarray(magnitudes * np.exp(1j * angles))


def _summarise(model: WeightedModel, search: _Search, alpha: float) -> CentralEstimate:
    voltage = _voltage(search.state)
    residuals = model.residuals(voltage)
    freedom = len(residuals) - len(model.unknowns) - model.offsets
    return CentralEstimate(
        "ok",
        objective=float(residuals @ residuals),
        degrees_of_freedom=freedom,
        threshold=float(chdtri(freedom, alpha)) if freedom else np.inf,
        iterations=len(search.steps),
        vm=np.abs(voltage),
        va_deg=np.where(voltage == 0, 0, np.angle(voltage, deg=True)),
        residuals=residuals,
    )


def _with_deviations(
    estimate: CentralEstimate, model: WeightedModel, factors: LeastSquares
) -> CentralEstimate:
    variances, leverages = factors.variances_and_leverages()
    spread = _spread(
        np.sqrt(np.abs(variances[model.offsets :])), model.unknowns, 2 * len(estimate.vm)
    )
    va_std, vm_std = spread.reshape(2, -1)
    return replace(estimate, vm_std=vm_std, va_std_deg=np.degrees(va_std), leverages=leverages)


def _worst_reading(estimate: CentralEstimate, readings: list[Reading]) -> tuple[int, ...]:
    if estimate.objective <= estimate.threshold:
        return ()
    real = np.array([reading.source == "real" for reading in readings])
    testable = np.flatnonzero(real & (estimate.leverages < CRITICAL_LEVERAGE))
    normalised = np.abs(estimate.residuals[testable]) / np.sqrt(1 - estimate.leverages[testable])
    if normalised.max(initial=0) <= BAD_RESIDUAL:
        return ()
    return (int(testable[normalised.argmax()]),)


def _spread(values: Floats, places: Sequence[int] | Ints, size: int) -> Floats:
    if not len(values):
        return values
    spread = np.zeros(size)
    spread[places] = values
    return spread
