"""The Kaplan-Meier, Nelson-Aalen and Aalen-Johansen step functions, with their variances."""

from functools import cached_property

import numpy as np

from simem.arrays import ROUNDING, Floats, Ints


class RiskSets:
    """Counts at each distinct time. A unit censored at a failure's time is still at risk then.

    `state` numbers each failure's kind from 0, and is -1 for a censored unit. Counts are floats,
    so their products cannot overflow.
    """

    def __init__(self, time: Floats, state: Ints, count: Floats, n_states: int = 1) -> None:
        order = np.argsort(time)
        time = time[order]
        first = np.empty(len(time), dtype=bool)
        first[:1], first[1:] = True, time[1:] != time[:-1]
        self.time = time[first]
        size = len(self.time)
        cell = (state + 1)[order] * size + (np.cumsum(first) - 1)
        weights = count[order] if (count != 1).any() else None
        counts = np.bincount(cell, weights, (n_states + 1) * size).astype(float, copy=False)
        counts = counts.reshape(n_states + 1, size)
        self.censored, self.events = counts[0], counts[1:]
        self.failures = self.events.sum(axis=0)
        self.at_risk = np.cumsum((self.failures + self.censored)[::-1])[::-1]

    @cached_property
    def survival(self) -> Floats:
        return np.cumprod(1 - self.failures / self.at_risk)

    @cached_property
    def _greenwood(self) -> Floats:
        left = self.at_risk - self.failures
        return self.failures / (self.at_risk * np.where(left > 0, left, np.inf))

    def kaplan_meier(self) -> tuple[Floats, Floats]:
        """Survival and Greenwood's standard error, which does not exist once survival is 0."""
        se = self.survival * np.sqrt(np.cumsum(self._greenwood))
        return self.survival, np.where(self.survival > 0, se, np.nan)

    def nelson_aalen(self) -> tuple[Floats, Floats]:
        jumps = self.failures / self.at_risk
        return np.cumsum(jumps), np.sqrt(np.cumsum(jumps / self.at_risk))

    def aalen_johansen(self, events: Floats) -> tuple[Floats, Floats]:
        """The incidence of the given failures, and its standard error by the delta method."""
        mass = np.concatenate([[1.0], self.survival[:-1]]) / self.at_risk
        jumps = mass * events
        value = np.cumsum(jumps)
        spread, cross = self._greenwood, jumps / self.at_risk
        own = cross * mass * (self.at_risk - events)
        # Sums of (F(t) - F(s))² and F(t) - F(s) over earlier s, expanded to take linear time.
        linear = spread * value + cross
        constant = np.cumsum(value * (linear + cross) + own)
        variance = value * (value * np.cumsum(spread) - 2 * np.cumsum(linear)) + constant
        return value, np.sqrt(np.where(variance > 1e-14 * constant, variance, 0))

    def read(self, values: Floats, times: Floats, initial: float) -> Floats:
        """A step function's values at the given times."""
        place = np.searchsorted(self.time, times + ROUNDING * np.abs(times), side="right")
        return np.where(place > 0, values[place - 1], initial)


def crossing(time: Floats, curve: Floats) -> float:
    """When a curve first falls to one half. If it rests there, the middle of that stretch."""
    reached, passed = curve <= 0.5 + 1e-12, curve < 0.5 - 1e-12
    if not reached.any():
        return np.nan
    return float(time[reached.argmax()] + time[passed.argmax() if passed.any() else -1]) / 2
