"""Turnbull's (1976) estimate, for failures known only to an interval, with any late entry.

In the cumulative hazard the likelihood is concave, late entry included. It is climbed by EM steps
and iterative convex minorant steps in turn (Wellner and Zhan 1997).
"""

from functools import cached_property

import numpy as np

from simem.arrays import ROUNDING, Bools, Floats, Ints
from simem.models.nonparametric.steps import RiskSets

MAX_ITERATIONS = 20_000
#: Errors need the inverse of a matrix with a row a step, so are given for up to this many steps.
MOST_STEPS = 4000


def _cells(alive: Floats, due: Floats) -> tuple[Floats, Floats]:
    """The stretches that can hold probability: from a time lived through, to the next time by
    which a unit had failed or entered."""
    points = np.concatenate([due, alive])
    order = np.argsort(points, kind="stable")
    opens = order >= len(due)
    first = np.flatnonzero(opens[:-1] & ~opens[1:])
    return points[order[first]], points[order[first + 1]]


class Turnbull(RiskSets):
    """Its step lies at the end of each stretch (`begins`, `time`]. Counts are expected ones."""

    def __init__(
        self, time: Floats, upper: Floats, entry: Floats | None, failed: Bools, count: Floats
    ) -> None:
        exact = failed & np.isnan(upper)
        low, high = np.where(exact, np.nextafter(time, -np.inf), time), np.where(exact, time, upper)
        since = (
            np.full(len(time), -np.inf) if entry is None else np.where(entry > 0, entry, -np.inf)
        )
        begins, ends = _cells(low, np.append(high[failed], since[since > -np.inf]))
        # A row survives the cells from `enter` up to `first`, and fails in one up to `past`.
        enter, first, past = (ends.searchsorted(t, "right") for t in (since, low, high[failed]))
        size = len(ends)
        self._survivors = self._covering(enter, first, count, size)
        self._rows = first[failed], past, count[failed]
        certain = (self._survivors < 1e-9) & (self._covering(*self._rows, size) > 1e-9)
        hazard, self.iterations, self.converged = self._solve(certain)
        self._hazard, shown = np.where(certain, np.inf, hazard), certain | (hazard > 0)
        last = max(time.max(), np.nanmax(upper, initial=0))
        extra = int(not shown.any() or ends[shown][-1] < last)
        self.begins = np.append(begins[shown], [last] * extra)
        self.time = np.append(ends[shown], [last] * extra)
        self.survival = np.exp(-np.cumsum(np.append(self._hazard[shown], [0] * extra)))
        self.failures = -np.diff(self.survival, prepend=1) * count.sum()
        self.events, self._extra = self.failures[None], extra
        entered_later = since.max() >= (ends[certain][0] if certain.any() else np.inf)
        self.emptied = float(ends[certain][0]) if entered_later else None

    @staticmethod
    def _covering(first: Ints, past: Ints, weight: Floats, size: int) -> Floats:
        """For each cell, the weight of the rows whose range holds it."""
        changes = np.bincount(first, weight, size + 1) - np.bincount(past, weight, size + 1)
        return np.cumsum(changes)[:size]

    def _loglik(self, hazard: Floats) -> tuple[float, Floats]:
        """With each failure's odds of outliving its interval."""
        first, past, count = self._rows
        total = np.append(0, np.cumsum(hazard))
        with np.errstate(divide="ignore", over="ignore"):
            within = total[past] - total[first]
            return count @ np.log(-np.expm1(-within)) - self._survivors @ hazard, 1 / np.expm1(
                within
            )

    def _solve(self, certain: Bools) -> tuple[Floats, int, bool]:
        from scipy.optimize import isotonic_regression

        # A failure whose interval holds a cell that no unit outlives says nothing more.
        before = np.append(0, np.cumsum(certain))
        open_ = before[self._rows[1]] == before[self._rows[0]]
        self._rows = first, past, count = tuple(column[open_] for column in self._rows)
        size, survivors = len(certain), self._survivors
        used = self._covering(first, past, count, size) > 1e-9
        hazard = used / max(used.sum(), 1)
        for iteration in range(MAX_ITERATIONS):
            odds = self._loglik(hazard)[1]
            pull = self._covering(first, past, count * odds, size)
            gap = (pull - survivors) / np.where(used, survivors, np.inf)
            if np.abs(np.where(hazard > 0, gap, gap.clip(0))).max(initial=0) < 1e-9:
                return hazard, iteration, True
            # EM for the times of a Poisson process, of which only the first counts.
            exposed = self._covering(first, past, count, size)
            hazard = hazard * np.where(
                used, (pull + exposed) / np.maximum(survivors + exposed, 1e-300), 0
            )
            value, odds = self._loglik(hazard)
            slope = self._covering(first, past, count * odds, size) - survivors
            bend = count * odds * (1 + odds)
            rank = np.append(0, np.cumsum(used))
            weight = sum(np.bincount(rank[end], bend, rank[-1] + 1) for end in (first, past))[1:]  # type: ignore[index]
            weight, total = np.maximum(weight, 1e-9 * count.sum()), np.cumsum(hazard[used])
            target = total - np.diff(slope[used], append=0) / weight
            aim = np.zeros(size)
            aim[used] = np.diff(isotonic_regression(target, weights=weight).x.clip(0), prepend=0)
            for share in 0.5 ** np.arange(12):
                trial = hazard + share * (aim - hazard)
                if self._loglik(trial)[0] >= value - 1e-13 * abs(value):
                    hazard = trial
                    break
        return hazard, MAX_ITERATIONS, False

    @cached_property
    def _variances(self) -> Floats:
        """Of the cumulative hazard after each step, from the observed information."""
        finite = (self._hazard > 0) & np.isfinite(self._hazard)
        (first, past, count), rank = self._rows, np.append(0, np.cumsum(finite))
        found = np.full(rank[-1] + 1, np.nan)
        if rank[-1] <= MOST_STEPS:
            odds = self._loglik(np.where(finite, self._hazard, 0))[1]
            bend, information = count * odds * (1 + odds), np.zeros((rank[-1] + 1,) * 2)
            a, b = rank[first], rank[past]
            for rows, columns, sign in ((a, a, 1), (b, b, 1), (a, b, -1), (b, a, -1)):
                np.add.at(information, (rows, columns), sign * bend)
            found = np.append(0, np.diag(np.linalg.inv(information[1:, 1:])))
        steps = found[rank[1:][self._hazard > 0]]
        return np.append(steps, [found[-1]] * self._extra)

    def kaplan_meier(self) -> tuple[Floats, Floats]:
        se = self.survival * np.sqrt(self._variances)
        return self.survival, np.where(self.survival > 0, se, np.nan)

    def inside_a_step(self, times: Floats) -> Bools:
        """Where the data do not say how much of a step has been taken."""
        place = self.time.searchsorted(times * (1 + ROUNDING), "right").clip(max=len(self.time) - 1)
        return (times > self.begins[place] * (1 + ROUNDING)) & (
            times < self.time[place] * (1 - ROUNDING)
        )
