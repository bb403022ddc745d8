"""The posterior of two causes' shares and masking probabilities, as a finite sum.

Given how many of each interval's unresolved failures were of cause 1, every parameter has a Beta
posterior. The masking probabilities see only the total of those numbers, whose weights are a
convolution over the intervals. So draws are independent, and every maximum has its due weight.
"""

import numpy as np
from scipy.special import betainc, betaln, expit, logit

from simem.arrays import Floats, Ints

#: The convolution costs the square of the unresolved failures.
MAX_UNRESOLVED = 4000


def _pairs(before: Floats, own: Floats, totals: Ints) -> Floats:
    """By total and by this interval's part of it, the log weight."""
    rest = totals[:, None] - np.arange(len(own))
    inside = (rest >= 0) & (rest < len(before))
    return np.where(inside, before[rest.clip(0, len(before) - 1)], -np.inf) + own


def _choose(logs: Floats, rows: Ints, rng: np.random.Generator) -> Ints:
    """For each of `rows`, a column drawn by that row's log weights."""
    sums = np.exp(logs - logs.max(axis=1, keepdims=True)).cumsum(axis=1)
    ladder = (sums / sums[:, -1:] + np.arange(len(logs))[:, None]).ravel()
    places = ladder.searchsorted(rows + rng.random(len(rows)), "right") - rows * logs.shape[1]
    return places.clip(0, logs.shape[1] - 1)


class TwoCauses:
    """`counts` has the known counts plus the prior's: the shares by cause and interval, then for
    each cause its identified and its masked failures."""

    def __init__(self, counts: Floats, unresolved: Floats) -> None:
        self.unresolved = unresolved.round().astype(np.int64)
        self.shares, masks = counts[:-4].reshape(2, -1), counts[-4:].reshape(2, 2)
        self.own, self.before = [], [np.zeros(1)]
        for (first, second), size in zip(self.shares.T, self.unresolved):
            z, before = np.arange(size + 1), self.before[-1]
            self.own.append(betaln(first + z, second + size - z) - betaln(z + 1, size - z + 1))
            logs = _pairs(before, self.own[-1], np.arange(len(before) + size))
            top = logs.max(axis=1)
            self.before.append(top + np.log(np.exp(logs - top[:, None]).sum(axis=1)))
        total = np.arange(len(self.before[-1]))
        self.masked, self.found = masks[:, 1:] + [total, total[::-1]], masks[:, :1]
        self.logs = self.before[-1] + betaln(self.masked, self.found).sum(axis=0)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        """A row a draw, in the order of `counts`."""
        total = _choose(self.logs[None], np.zeros(size, dtype=np.int64), rng)
        masked = rng.beta(self.masked[:, total], self.found)
        z = np.empty((len(self.own), size), dtype=np.int64)
        for k in reversed(range(len(self.own))):
            low = total.min()
            logs = _pairs(self.before[k], self.own[k], np.arange(low, total.max() + 1))
            z[k] = _choose(logs, total - low, rng)
            total = total - z[k]
        first, second = self.shares[:, :, None]
        share = rng.beta(first + z, second + self.unresolved[:, None] - z)
        return np.vstack([share, 1 - share, 1 - masked[0], masked[0], 1 - masked[1], masked[1]]).T

    def masking(self, tails: Floats, guesses: Floats) -> Floats:
        """The mean, deviation and two quantiles of each cause's chance of being masked.

        `guesses` are the draws' quantiles, by tail and cause, which Newton's method makes exact.
        """
        weights = np.exp(self.logs - self.logs.max())
        kept = weights > 1e-14
        weights, a, b = weights[kept] / weights.sum(), self.masked[:, kept], self.found
        mean = (a / (a + b)) @ weights
        spread = a * b / ((a + b) ** 2 * (a + b + 1)) + (a / (a + b) - mean[:, None]) ** 2
        x, norm = logit(guesses.clip(1e-15, 1 - 1e-15)), betaln(a, b)
        for _ in range(30):
            p, q = expit(x)[..., None], expit(-x)[..., None]
            slope = np.exp(a * np.log(p) + b * np.log(q) - norm) @ weights
            step = ((betainc(a, b, p) @ weights - tails[:, None]) / slope.clip(1e-300)).clip(-1, 1)
            x = x - step
            if np.abs(step).max() < 1e-4:
                break
        return np.vstack([mean, np.sqrt(spread @ weights), expit(x)])
