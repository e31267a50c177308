"""R-hat and effective sample size (Vehtari, Gelman, Simpson, Carpenter and Bürkner 2021).

The figures are ArviZ's, and tests hold them to that. ArviZ takes one quantity at a time, which can
outlast the sampling. These functions take many at once, as (quantity, chain, draw).
"""

import numpy as np
from scipy.special import ndtri

_TAILS = 0.05, 0.95


def halves(values: np.ndarray) -> np.ndarray:
    """Take each half of a chain for a chain."""
    half = values.shape[2] // 2
    return np.concatenate([values[..., :half], values[..., -half:]], axis=1)


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Replace each quantity's values by Blom's scores of their ranks, averaged over ties."""
    flat = values.reshape(len(values), -1)
    size = flat.shape[1]
    order = (flat.argsort(axis=1) + size * np.arange(len(flat))[:, None]).ravel()
    rising = flat.ravel()[order]
    opens = np.r_[True, rising[1:] != rising[:-1]]
    opens[::size] = True
    starts = np.flatnonzero(opens)
    lengths = np.diff(starts, append=rising.size)
    by_half_rank = ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4))
    scores = np.empty(rising.size)
    scores[order] = np.repeat(by_half_rank[2 * (starts % size) + lengths - 1], lengths)
    return scores.reshape(values.shape)


def ranked_r_hat(split: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Return the worse of two R-hats: of the scores, and of those of distances from the median."""
    distances = np.abs(split - np.median(split, axis=(1, 2), keepdims=True))
    return np.fmax(_r_hat(scores), _r_hat(normal_scores(distances)))


def _r_hat(values: np.ndarray) -> np.ndarray:
    within = values.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(1 - 1 / values.shape[2] + values.mean(axis=2).var(axis=1, ddof=1) / within)


def autocovariances(values: np.ndarray) -> np.ndarray:
    """Return (quantity, lag), averaged over the chains."""
    draws = values.shape[2]
    length = min(k << ((2 * draws - 1) // k).bit_length() for k in (1, 3, 5))  # quick to transform
    waves = np.fft.rfft(values - values.mean(axis=2, keepdims=True), length)
    power = (waves.real**2 + waves.imag**2).mean(axis=1)
    return np.fft.irfft(power, length)[:, :draws] / draws


def effective_size(values: np.ndarray) -> np.ndarray:
    """Return that of two or more chains, by Geyer's initial monotone sequence.

    Autocorrelations are summed in pairs, made to fall, up to the first pair that is not positive.
    """
    count, chains, draws = values.shape
    covariances, each = autocovariances(values), np.arange(count)
    within = covariances[:, :1] * draws / (draws - 1)
    total = covariances[:, :1] + values.mean(axis=2).var(axis=1, ddof=1, keepdims=True)
    correlations = 1 - (within - covariances) / total
    correlations[:, 0] = 1
    pairs = correlations[:, : 2 * max((draws - 1) // 2, 1)].reshape(count, -1, 2).sum(axis=2)
    summed = np.logical_and.accumulate(pairs > 0, axis=1)
    summed[:, -1] = False
    end = summed.sum(axis=1)
    beyond = correlations[each, 2 * end]  # half of the next pair, which lessens the variance
    time = 2 * (np.minimum.accumulate(pairs, axis=1) * summed).sum(axis=1) - 1
    time += np.where(pairs[each, end] >= 0, beyond, beyond.clip(0))
    size = chains * draws
    return np.where(total[:, 0] > 0, size / np.maximum(time, 1 / np.log10(size)), size)


def tail_size(values: np.ndarray) -> np.ndarray:
    """Return the lesser effective size of the 5% and 95% quantiles."""
    quantiles = np.quantile(values, _TAILS, axis=(1, 2), keepdims=True)
    return np.minimum(*(effective_size(halves(1.0 * (values <= one))) for one in quantiles))
