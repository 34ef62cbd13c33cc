"""How well a set of readings fixes the voltages, and what one meter more or less would change."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from flock_sim.grid import Floats, Ints
from flock_sim.readings import Reading
from gridflock.planning.sites import Site, Survey
from gridflock.solvers.estimator import CRITICAL_LEVERAGE, WeightedModel
from gridflock.solvers.least_squares import LeastSquares

# Where two buses are equally bad, no one meter lowers the worst. The mean then breaks the tie.
WEIGHT_OF_THE_MEAN = 0.01
SITES_COMPARED = 450  # on a larger grid, only this many: those nearest the worst bus


class Accuracy:
    """The covariance (Pokhrel et al. 2019, equation 5) of an observable set of readings."""

    def __init__(self, survey: Survey, readings: Sequence[Reading]) -> None:
        self._survey = survey
        model = self._model(readings)
        self._factors, self._offsets = LeastSquares(model.jacobian(survey.voltage)), model.offsets
        self._vm = np.abs(survey.voltage[survey.network.live])
        variances = self._factors.variances_and_leverages()[0]
        self._relative_variance = np.abs(variances[-len(self._vm) :]) / self._vm**2
        self.worst = float(_worst(self._relative_variance))

    def error_percent(self, confidence: float) -> float:
        """Half the widest confidence interval, as a percentage of its bus's voltage."""
        return float(100 * ndtri((1 + confidence) / 2) * np.sqrt(self._relative_variance.max()))

    def nearest_first(self, rows: Sequence[int] | Ints) -> Ints:
        """The order of these buses by their distance from the bus with the widest interval."""
        worst_row = np.flatnonzero(self._survey.network.live)[self._relative_variance.argmax()]
        return np.argsort(self._survey.hops_from(worst_row)[rows], kind="stable")

    def worst_with(self, sites: Sequence[Site]) -> Floats:
        """What `worst` would be with each of these meters added."""
        return self._worst_after(sites, 1)

    def worst_without(self, sites: Sequence[Site]) -> Floats:
        """What `worst` would be with each of these meters removed: infinite for a critical one."""
        return self._worst_after(sites, -1)

    @np.errstate(all="ignore")
    def _worst_after(self, sites: Sequence[Site], sign: int) -> Floats:
        """A rank-one change of the covariance for a site's first reading, then for its second."""
        readings = [reading for site in sites for reading in (site.readings[0], site.readings[-1])]
        rows = self._model(readings).jacobian(self._survey.voltage)
        columns = np.pad(rows.T.toarray(), ((self._offsets, 0), (0, 0)))  # no site reads an angle
        spread = self._factors.covariance_times(columns)[self._offsets :]
        first, second = spread[:, ::2], spread[:, 1::2]
        paired = np.array([len(site.readings) > 1 for site in sites])
        first_pivot = sign + (rows[::2] * first.T).sum(axis=1)
        coupling = (rows[::2] * second.T).sum(axis=1)
        second_pivot = sign + (rows[1::2] * second.T).sum(axis=1) - coupling**2 / first_pivot
        second_pivot[~paired] = sign * np.inf
        second = second - first * (coupling / first_pivot)
        gained = (first**2 / first_pivot + second**2 / second_pivot)[-len(self._vm) :]
        worst = _worst(self._relative_variance - gained.T / self._vm**2)
        sound = np.minimum(sign * first_pivot, sign * second_pivot) > 1 - CRITICAL_LEVERAGE
        return np.where(sound, worst, np.inf)

    def _model(self, readings: Sequence[Reading]) -> WeightedModel:
        return WeightedModel(self._survey.grid, self._survey.network, readings)


def _worst(variances: Floats) -> Floats:
    return np.asarray(variances.max(axis=-1) + WEIGHT_OF_THE_MEAN * variances.mean(axis=-1))
