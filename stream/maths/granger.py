"""Spectral Granger causality between two channels, from their covariances, for many series at once."""

from collections import deque
from collections.abc import Iterator

import numpy as np

RIDGE = 1e-6  # white noise 60 dB down, so that a signal with an empty band still has a model

# Weights `[series, 2, 2 * order]`, nearest sample first, and the residuals' covariance `[series, 2, 2]`.
Model = tuple[np.ndarray, np.ndarray]


def covariances(auto: np.ndarray, cross: np.ndarray) -> np.ndarray:
    """`[series, lag, i, j]`, the correlation of channel i with the past of channel j.

    `auto[channel, lag]` starts at lag 0. `cross[series, lag]` sums a(t + lag) · b(t), with lag 0 in the middle.
    """
    most = auto.shape[1] - 1
    cross = cross / np.sqrt(auto[0, 0] * auto[1, 0])
    lagged = np.empty((len(cross), most + 1, 2, 2))
    lagged[:, :, 0, 0], lagged[:, :, 1, 1] = auto / auto[:, :1]
    lagged[:, :, 0, 1], lagged[:, :, 1, 0] = cross[:, most:], cross[:, most::-1]
    lagged[:, 0] += RIDGE * np.eye(2)
    return lagged


def models(lagged: np.ndarray) -> Iterator[tuple[Model, Model]]:
    """Whittle's recursion. For each order from 1: the model, and that of the time-reversed signals."""
    series, most = len(lagged), lagged.shape[1] - 1
    falling = lagged[:, :0:-1].reshape(series, 2 * most, 2)
    ahead = back = np.empty((series, 2, 0))  # `back` has its farthest sample first
    noise = back_noise = lagged[:, 0]
    for order in range(1, most + 1):
        left = lagged[:, order] - ahead @ falling[:, 2 * (most - order + 1) :]
        step, back_step = left @ _inverse(back_noise), _turned(left) @ _inverse(noise)
        ahead, back = (
            np.concatenate((ahead - step @ back, step), axis=2),
            np.concatenate((back_step, back - back_step @ ahead), axis=2),
        )
        noise, back_noise = noise - step @ _turned(left), back_noise - back_step @ left
        yield (ahead, noise), (back[:, :, np.arange(2 * order).reshape(-1, 2)[::-1].ravel()], back_noise)


def fit(lagged: np.ndarray, order: int) -> tuple[Model, Model]:
    return deque(models(lagged[:, : order + 1]), maxlen=1)[0]


def best_fit(lagged: np.ndarray, samples: float) -> tuple[Model, Model]:
    """The first series at the order with the lowest BIC."""
    fits = list(models(lagged[:1]))
    misfit = np.log(np.linalg.det([noise[0] for (_, noise), _ in fits]))
    return fits[np.argmin(misfit + 4 * np.arange(1, len(fits) + 1) * np.log(samples) / samples)]


def causality(model: Model, cycles_per_sample: np.ndarray) -> np.ndarray:
    """Geweke's measure, `[series, direction, frequency]`. Direction 0 is from the first channel to the second."""
    weights, noise = model
    order = weights.shape[2] // 2
    turns = np.exp(-2j * np.pi * np.outer(np.arange(1, order + 1), cycles_per_sample))
    by_lag = _turned(weights.reshape(-1, 2, order, 2)).reshape(-1, order)
    whitening = np.eye(2)[:, :, None] - (by_lag @ turns).reshape(len(weights), 2, 2, -1)
    directions = []
    for source, target in ((0, 1), (1, 0)):
        # The target's row of the transfer function, but for a determinant that cancels.
        own, other = whitening[:, source, source], -whitening[:, target, source]
        variance, shared = noise[:, target, target, None], noise[:, 0, 1, None]
        caused = (noise[:, source, source, None] - shared**2 / variance) * np.abs(other) ** 2
        directions.append(np.log1p(caused / (variance * np.abs(own + shared / variance * other) ** 2)))
    return np.stack(directions, axis=1)


def _turned(matrices: np.ndarray) -> np.ndarray:
    return matrices.swapaxes(-1, -2)


def _inverse(matrices: np.ndarray) -> np.ndarray:
    """Of 2 × 2 matrices: several times quicker than LAPACK on so small a size."""
    determinant = matrices[:, 0, 0] * matrices[:, 1, 1] - matrices[:, 0, 1] * matrices[:, 1, 0]
    return _turned(matrices[:, ::-1, ::-1]) * np.array([[1, -1], [-1, 1]]) / determinant[:, None, None]
