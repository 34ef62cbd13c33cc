"""A small committee of neural networks, and the spread of its errors."""

import warnings

import numpy as np
from scipy.optimize import nnls
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor
from sklearn.preprocessing import StandardScaler

from flock_sim.grid import Flags, Floats, Ints
from gridflock.files.series import Series
from gridflock.files.series.stamps import DAY_S, HOUR_S
from gridflock.planning.forecast_inputs import running_mean, shifted

NETWORKS = 3
BLOCK_DAYS = 4  # errors persist from day to day, so whole blocks are held out
MOST_ROWS = 12_000  # for each network; finer data is thinned at random
BATCH_ROWS = 256
UPDATES = 1200
MOST_EPOCHS = 60
RECENT_DAYS = 14
USUAL_DAYS = 2  # how many days' weight the usual errors have against the recent ones
LEAST_SIGMA = 1e-3  # of the mean size of the values, so that no forecast passes for exact


def predict(inputs: Floats, series: Series, train: Flags) -> tuple[Floats, Floats]:
    """Learn from the rows `train`. Gives a forecast and its deviation for every complete row.

    Each network leaves out other blocks of days. Its errors on those measure the deviation.
    """
    values, local_s = series.values, series.local.astype(np.int64)
    complete = ~np.isnan(inputs).any(axis=1)
    scaled = StandardScaler().fit(inputs[train]).transform(inputs).astype(np.float32)
    mean, scale = values[train].mean(), values[train].std() or 1.0
    days = np.unique(local_s[train] // DAY_S).searchsorted(local_s // DAY_S)
    fold = days // BLOCK_DAYS % NETWORKS
    opinions = np.full((NETWORKS, len(values)), np.nan)
    for seed in range(NETWORKS):
        rows = np.flatnonzero(train & (fold != seed))
        rows = np.random.default_rng(seed).permutation(rows)[:MOST_ROWS]
        network = _trained(scaled[rows], ((values[rows] - mean) / scale).astype(np.float32), seed)
        opinions[seed, complete] = mean + scale * network.predict(scaled[complete]).astype(float)
    if values[train].min() >= 0:
        opinions = np.maximum(opinions, 0)
    hour = local_s % DAY_S // HOUR_S
    for dark in (at for at in np.unique(hour[train]) if not values[train & (hour == at)].any()):
        opinions[:, complete & (hour == dark)] = 0
    held_out, forecast = opinions[fold, np.arange(len(values))], opinions.mean(axis=0)
    sigma = _deviations(held_out[train], values[train], hour[train], forecast, hour)
    sigma = np.maximum(sigma, LEAST_SIGMA * np.abs(values[train]).mean())
    errors = np.where(train, held_out, forecast) - values
    return forecast, sigma * _recent_surprise(errors, sigma, train, DAY_S // series.step_s)


def _recent_surprise(errors: Floats, sigma: Floats, train: Flags, day: int) -> Floats:
    """How much larger than `sigma` the errors were in the weeks that ended a day before.

    It is never below 1: a calm spell says little about the next holiday or cold front.
    """
    usual = np.mean(sigma[train] ** 2) * USUAL_DAYS / RECENT_DAYS
    seen, expected = (
        usual + np.nan_to_num(shifted(running_mean(squares, RECENT_DAYS * day), day))
        for squares in np.where(np.isnan(errors), 0, [errors**2, sigma**2])
    )
    return np.asarray(np.sqrt(np.maximum(1, seen / expected)))


def _trained(inputs: Floats, targets: Floats, seed: int) -> MLPRegressor:
    batch = min(BATCH_ROWS, max(1, len(targets) // 8))
    epochs = min(MOST_EPOCHS, UPDATES * batch // len(targets))
    network = MLPRegressor(
        hidden_layer_sizes=(64, 32),
        alpha=0.05,
        batch_size=batch,
        learning_rate_init=2e-3,
        max_iter=epochs,
        random_state=seed,
    )
    with warnings.catch_warnings():
        # Stopping early is meant: it keeps the network from learning the noise.
        warnings.simplefilter("ignore", ConvergenceWarning)
        # scikit-learn turns Ctrl-C into this warning, and would hand back a half-trained network.
        warnings.filterwarnings("error", "Training interrupted")
        try:
            return network.fit(inputs, targets)
        except UserWarning as warning:
            raise KeyboardInterrupt from warning


def _deviations(
    held_out: Floats, actual: Floats, past_hour: Ints, forecast: Floats, hour: Ints
) -> Floats:
    """For each hour of the day, the variance as a constant plus a share of the forecast squared."""
    squared = (held_out - actual) ** 2
    variance = np.full(len(forecast), squared.mean())
    for at in np.unique(past_hour):
        past = past_hour == at
        size = np.abs(held_out[past]).max() or 1.0
        terms = np.column_stack([np.ones(past.sum()), (held_out[past] / size) ** 2])
        constant, share = nnls(terms, squared[past])[0]
        variance[hour == at] = constant + share * (forecast[hour == at] / size) ** 2
    return np.asarray(np.sqrt(variance))
