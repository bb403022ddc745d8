"""Data augmentation (Tanner and Wong 1987) for a likelihood of product form, and its checks.

A sweep draws the unresolved failures' causes, then each block of probabilities from its Dirichlet
posterior. To cross between maxima, copies of a chain run on ever fewer of the counts, and
neighbours offer to swap their states (Geyer 1991).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from simem.arrays import Floats, Ints

CHAINS, MOST_LEVELS = 4, 24


class Target(NamedTuple):
    """Each class of unresolved failures has the chance sum(theta[left] * theta[right]) over its
    stretch of `offsets`. The coordinates of a block sum to one."""

    known: Floats
    prior: Floats
    block: Ints
    unresolved: Floats
    offsets: Ints
    left: Ints
    right: Ints


def ladder(target: Target) -> Floats:
    """The shares of the counts that the copies see, close enough for swaps to be accepted."""
    span = np.log(max(target.unresolved.sum() / 4, 2))
    freedom = len(target.known) - target.block.max() - 1
    levels = min(2 + int(span * np.sqrt(freedom) / 2), MOST_LEVELS)
    return np.exp(-np.linspace(0, span, levels))


def augment(
    target: Target, starts: Floats, sweeps: int, heats: Floats, rng: np.random.Generator
) -> Floats:
    """Draws by sweep, chain and coordinate, after a quarter as many that are discarded."""
    from scipy.sparse import csr_array

    size, members = len(target.known), np.diff(target.offsets)
    # Classes are padded in front, since the last member takes whatever rounding leaves.
    place = target.offsets[1:, None] + np.arange(-members.max(initial=1), 0)
    real = place >= target.offsets[:-1, None]
    left, right = target.left[place * real], target.right[place * real]
    ends = np.append(left, right), np.tile(np.arange(real.size), 2)
    adds = csr_array((np.tile(real.ravel(), 2) * 1.0, ends), shape=(size, real.size))
    in_block = 1.0 * (target.block[:, None] == np.arange(target.block.max() + 1))
    unresolved = (heats[:, None] * target.unresolved).round().astype(np.int64)
    fixed = heats[:, None] * target.known + target.prior
    theta = np.repeat(starts[:, None], len(heats), axis=1).clip(1e-6)
    kept, chains = np.empty((sweeps, len(starts), size)), np.arange(len(starts))[:, None]
    for sweep in range(-(sweeps // 4), sweeps):
        weights = theta[..., left] * theta[..., right] * real
        totals = weights.sum(axis=-1)
        if len(low := np.arange(sweep % 2, len(heats) - 1, 2)):
            logs, known = np.log(totals), np.log(theta) @ target.known
            gain = (heats[low] - heats[low + 1]) * (known[:, low + 1] - known[:, low])
            more = unresolved[low] - unresolved[low + 1]
            gain += (more * (logs[:, low + 1] - logs[:, low])).sum(axis=-1)
            swap = rng.exponential(size=gain.shape) > -gain
            order = np.tile(np.arange(len(heats)), (len(starts), 1))
            order[:, low], order[:, low + 1] = low + swap, low + 1 - swap
            weights, totals = weights[chains, order], totals[chains, order]
        causes = rng.multinomial(unresolved, weights / totals[..., None])
        counts = (adds @ causes.reshape(len(starts) * len(heats), -1).T).T.reshape(theta.shape)
        theta = rng.standard_gamma(fixed + counts).clip(1e-150)
        theta /= (theta @ in_block)[..., target.block]
        kept[max(sweep, 0)] = theta[:, 0]
    return kept


def mixing(draws: Floats) -> tuple[float, float]:
    """The worst split R-hat and effective sample size, on normal scores (Vehtari et al. 2021)."""
    length = len(draws) // 2
    halves = np.hstack([draws[:length], draws[length : 2 * length]])
    halves = halves[..., np.ptp(halves, axis=(0, 1)) > 0]
    flat = halves.reshape(length * halves.shape[1], -1)
    scores = ndtri((flat.argsort(axis=0).argsort(axis=0) + 0.5) / len(flat)).reshape(halves.shape)
    within = scores.var(axis=0, ddof=1).mean(axis=0)
    whole = within * (1 - 1 / length) + scores.mean(axis=0).var(axis=0, ddof=1)
    power = np.abs(np.fft.rfft(scores - scores.mean(axis=0), 2 * length, axis=0)) ** 2
    covariance = np.fft.irfft(power.mean(axis=1), axis=0)[: length // 2 * 2] / length
    pairs = (1 - (within - covariance) / whole).reshape(length // 2, 2, -1).sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs.clip(0)).sum(axis=0) - 1
    return float(np.sqrt(whole / within).max(initial=1)), len(flat) / float(time.max(initial=1))
