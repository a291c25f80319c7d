"""How well a field predicts data that it was not fitted on: the outcome for comparing people and blocks."""

import numpy as np

from .sums import FieldSums

FITTED_S = 60.0  # always this much, or someone who walks for longer would seem to have a stronger map
GAP_S = 2.0  # left out on either side, as neighbouring samples share their noise
FEWEST_TESTED_S = 5.0
FITS_EVERY_S, FEWEST_FITS, MOST_FITS = 8.0, 24, 80


def predicted_correlation(sums: FieldSums) -> float:
    """Each fit takes one minute of the walking and predicts all the rest. NaN for too short a walk."""
    slots = sums.slots
    if sums.seconds < FITTED_S + 2 * GAP_S + FEWEST_TESTED_S:
        return np.nan
    dt = slots[2]
    walked, w = np.cumsum(dt), slots[3] / np.maximum(dt, 1e-9)
    fits = int(np.clip(sums.seconds // FITS_EVERY_S, FEWEST_FITS, MOST_FITS))
    both = field = signal = 0.0
    for start in np.arange(fits) * sums.seconds / fits:
        since = (walked - start + 1e-7) % sums.seconds
        spectrum = sums.spectrum(among=since < FITTED_S)
        tested = (since > FITTED_S + GAP_S) & (since < sums.seconds - GAP_S)
        f = spectrum.predict(slots[:2, tested].T) if spectrum else np.zeros(tested.sum())
        both, field = both + dt[tested] @ (f * w[tested]), field + dt[tested] @ f**2
        signal += dt[tested] @ w[tested] ** 2
    return float(both / np.sqrt(field * signal)) if field * signal else np.nan
