"""Exact quantiles of a stream that can be read again, in bounded memory.

A thinned sample of one pass brackets each rank. The next pass counts what lies below the bracket,
and keeps only what lies inside it.
"""

import math
from collections.abc import Sequence

import numpy as np

from simem.arrays import Floats

MOST = 1 << 16


class _Bracket:
    """Of the values strictly between two limits, every `stride`th."""

    def __init__(self, low: float, high: float) -> None:
        self.low, self.high, self.parts, self.stride = low, high, list[Floats](), 1
        self.below = self.at_low = self.inside = self.at_high = 0

    def add(self, values: Floats) -> None:
        if (self.low, self.high) != (-math.inf, math.inf):
            under = values < self.low
            self.below, values = (
                self.below + int(under.sum()),
                values[~under & (values <= self.high)],
            )
            self.at_low += int((values == self.low).sum())
            self.at_high += int((values == self.high).sum()) * (self.low < self.high)
            values = values[(self.low < values) & (values < self.high)]
        self.parts.append(values[-self.inside % self.stride :: self.stride].copy())
        self.inside += len(values)
        while self.inside > MOST * self.stride:
            self.parts, self.stride = [np.concatenate(self.parts)[::2].copy()], 2 * self.stride

    def close(self) -> None:
        self.sample, self.parts = np.sort(np.concatenate([np.empty(0), *self.parts])), []

    def locate(self, rank: int) -> tuple[float, float]:
        """Limits of the value at this rank, which are equal once it is known."""
        place = rank - self.below - self.at_low
        if place < 0:
            return (self.low, self.low) if rank >= self.below else (-math.inf, self.low)
        if place >= self.inside:
            return self.high, (self.high if place < self.inside + self.at_high else math.inf)
        # Neighbouring ranks get the same bracket, and so share a pass's work.
        middle, reach = (place, 0) if self.stride == 1 else (place // self.stride // 8 * 8, 600)
        low = self.sample[middle - reach] if middle >= reach else self.low
        return low, self.sample[middle + reach] if middle + reach < len(self.sample) else self.high


class Quantiles:
    """Give `add` every value, then call `again`, and repeat for as long as that says so."""

    def __init__(self, shares: Sequence[float]) -> None:
        self.shares, self.whole = shares, _Bracket(-math.inf, math.inf)
        self._open, self._limits = (
            {(-math.inf, math.inf): self.whole},
            dict[int, tuple[float, float]](),
        )

    def add(self, values: Floats) -> None:
        if self._open:
            values = values if (finite := np.isfinite(values)).all() else values[finite]
        for bracket in self._open.values():
            bracket.add(values)

    def again(self) -> bool:
        for bracket in self._open.values():
            bracket.close()
        if not self._limits and (n := self.whole.inside):
            ranks = (end((n - 1) * p) for p in self.shares for end in (math.floor, math.ceil))
            self._limits = dict.fromkeys(ranks, (-math.inf, math.inf))
        for rank, limits in self._limits.items():
            if limits in self._open:
                self._limits[rank] = self._open[limits].locate(rank)
        self._open = {pair: _Bracket(*pair) for pair in self._limits.values() if pair[0] < pair[1]}
        return bool(self._open)

    def at(self, share: float) -> tuple[float, float]:
        """The quantile, and its standard error by the spacing of the values around it."""
        if not (n := self.whole.inside):
            return math.nan, math.nan
        place, sample = (n - 1) * share, self.whole.sample
        low, high = (self._limits[end(place)][0] for end in (math.floor, math.ceil))
        half = 1.96 * math.sqrt(share * (1 - share) / len(sample))
        ends, ranks = np.clip([share - half, share + half], 0, 1), np.linspace(0, 1, len(sample))
        slope = np.ptp(np.interp(ends, ranks, sample)) / np.ptp(ends) if n > 3 else math.nan
        return low + place % 1 * (high - low), slope * math.sqrt(share * (1 - share) / n)
