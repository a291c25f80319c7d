"""Cuts a pair of channels into epochs, and keeps their spectra and covariances in a bounded number of groups."""

import numpy as np

from ...core.buffer import Buffer
from ...core.state import Portable

EPOCH_S = 1.0  # so the spectrum's bins lie at whole hertz
LONGEST_LAG_S = 0.12  # of the autoregressive model
SMALLEST_GROUP = 4  # epochs; a smaller group goes on over a pause
LARGEST_GROUP = 12
MOST_GROUPS = 128

Terms = dict[str, np.ndarray]


def epoch_terms(pair: np.ndarray, bins: np.ndarray) -> Terms:
    """What one epoch, `[channel, sample]`, adds to the sums. `cross` has a positive phase if the first leads."""
    size = pair.shape[1]
    most = round(LONGEST_LAG_S / EPOCH_S * size)
    pair = pair - pair.mean(axis=1, keepdims=True)
    angle = 2 * np.pi * np.arange(size) / (size - 1)
    # Padded to twice the length, so that the covariances do not wrap round.
    padded = np.fft.rfft(pair * (0.5 - 0.5 * np.cos(angle)), 2 * size)
    lagged = np.fft.irfft(padded[[0, 1, 0]] * padded[[0, 1, 1]].conj())
    a, b = spectra = padded[:, 2 * bins]
    # The taper's derivative gives each bin's content times its distance from the bin's centre.
    off_a, off_b = 0.5j * size / (size - 1) * np.fft.rfft(pair * np.sin(angle))[:, bins]
    cross = a * b.conj()
    return {
        "epochs": np.ones(()),
        "power": np.abs(spectra) ** 2,
        "cross": cross,
        "moment": bins * cross + (off_a * b.conj() + a * off_b.conj()) / 2,
        "phase": np.exp(1j * np.angle(cross)),
        "lead": np.sign(cross.imag),
        "auto_lags": lagged[:2, : most + 1],
        "cross_lags": lagged[2, np.arange(-most, most + 1)],
    }


class CouplingGroups(Portable):
    """Sums over runs of epochs, `terms[name][group]`. The surrogates take the groups as independent."""

    def __init__(self, half_life_s: float = 0.0) -> None:
        self.terms: Terms = {}
        self._half_life_s = half_life_s
        self._time = -np.inf
        self._in_last = 0

    def __len__(self) -> int:
        return len(self.terms.get("epochs", ()))

    def total(self, name: str) -> np.ndarray:
        return self.terms[name].sum(axis=0)

    def add(self, epoch: Terms, time: float) -> None:
        since, self._time = time - self._time, time
        if self._half_life_s:
            for sums in self.terms.values():
                sums *= 0.5 ** min(since / self._half_life_s, 50)
        if not self.terms:
            self.terms = {name: np.array([term]) for name, term in epoch.items()}
        elif self._in_last >= (SMALLEST_GROUP if since > 0.75 * EPOCH_S else LARGEST_GROUP):
            if len(self) == MOST_GROUPS:
                self._join_lightest()
            self.terms = {name: np.concatenate((self.terms[name], [term])) for name, term in epoch.items()}
            self._in_last = 0
        else:
            for name, term in epoch.items():
                self.terms[name][-1] += term
        self._in_last += 1

    def _join_lightest(self) -> None:
        epochs = self.terms["epochs"]
        first = int(np.argmin(epochs[:-1] + epochs[1:]))
        for name, sums in self.terms.items():
            sums[first] += sums[first + 1]
            self.terms[name] = np.delete(sums, first + 1, axis=0)


class CouplingEpochs(Portable):
    """Epochs overlap by half, and start afresh after every missing sample."""

    def __init__(self) -> None:
        self._waiting = Buffer(3)

    def push(self, rows: np.ndarray, rate: float) -> list[np.ndarray]:
        """The rows are time and the two channels. Returns the epochs that are complete, in the same form."""
        self._waiting.append(rows[:, np.isfinite(rows).all(axis=0)])
        size, epochs = round(EPOCH_S * rate), []
        while len(self._waiting) >= size:
            epoch = self._waiting.rows[:, :size]
            gaps = np.flatnonzero(np.diff(epoch[0]) > 1.5 / rate)
            if not len(gaps) and np.ptp(epoch[1:], axis=1).all():
                epochs.append(epoch.copy())
            self._waiting.drop(gaps[-1] + 1 if len(gaps) else size // 2)
        return epochs
