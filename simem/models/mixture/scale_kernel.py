"""Kernels of the semiparametric scale mixture. Times are sorted once, so an iteration is O(n).

The density is weight·f(t) + (1 − weight)·xi·f(xi·t), with f unknown.
"""

import math
from typing import NamedTuple

import numpy as np

from simem.arrays import Bools, Floats
from simem.compiled import kernel, kernel_part


class Pool(NamedTuple):
    """The failures of both components on the first one's time scale. Entry 0 precedes them all."""

    time: Floats
    survival: Floats
    sums: Floats  # running sums of the Nelson-Aalen jumps, times 1, time and time squared


def new_pool(n: int) -> Pool:
    return Pool(np.zeros(n + 1), np.ones(n + 1), np.zeros((3, n + 1)))


@kernel_part
def _mean_life(time: Floats, failed: Bools, second: Bools, which: bool, size: int) -> float:
    """The area under one component's Kaplan-Meier curve, up to its last time."""
    area, alive, before = 0.0, 1.0, 0.0
    for i in range(len(time)):
        if second[i] == which:
            area += alive * (time[i] - before)
            before = time[i]
            alive *= 1.0 - failed[i] / size
            size -= 1
    return area


@kernel_part
def _merge(time: Floats, failed: Bools, second: Bools, xi: float, pool: Pool) -> int:
    """Pool the first component's times with xi times the second's. Return the failures."""
    n, a, b, size = len(time), 0, 0, 0
    for at_risk in range(n, 0, -1):
        while a < n and second[a]:
            a += 1
        while b < n and not second[b]:
            b += 1
        if b == n or (
            a < n and (time[a] < xi * time[b] or (time[a] == xi * time[b] and failed[a]))
        ):
            moment, event, a = time[a], failed[a], a + 1
        else:
            moment, event, b = xi * time[b], failed[b], b + 1
        if event:
            jump = 1.0 / at_risk
            size += 1
            pool.time[size], pool.survival[size] = moment, pool.survival[size - 1] * (1.0 - jump)
            pool.sums[0, size] = pool.sums[0, size - 1] + jump
            pool.sums[1, size] = pool.sums[1, size - 1] + jump * moment
            pool.sums[2, size] = pool.sums[2, size - 1] + jump * moment * moment
    return size


@kernel_part
def _bandwidth(pool: Pool, size: int) -> float:
    """Half of Silverman's rule on the pooled failures, as an Epanechnikov kernel's half-width.

    The whole rule suits a density. Here it spreads mass towards zero, which biases the weight.
    """
    mean = square = 0.0
    for k in range(1, size + 1):
        mean, square = mean + pool.time[k] / size, square + pool.time[k] ** 2 / size
    spread = math.sqrt(max(square - mean * mean, 0.0))
    quartiles = (pool.time[1 + 3 * size // 4] - pool.time[1 + size // 4]) / 1.349
    spread = min(spread, quartiles) if quartiles > 0.0 else spread
    return 0.5 * 2.214 * 0.9 * max(spread, 1e-3 * mean) * size**-0.2


@kernel_part
def _window(pool: Pool, low: int, high: int, centre: float, width: float) -> float:
    s0 = pool.sums[0, high] - pool.sums[0, low]
    s1 = pool.sums[1, high] - pool.sums[1, low]
    s2 = pool.sums[2, high] - pool.sums[2, low]
    return max(s0 - (s2 - 2.0 * centre * s1 + centre * centre * s0) / width**2, 0.0) * 0.75 / width


@kernel_part
def _terms(
    time: Floats, failed: Bools, factor: float, pool: Pool, size: int, width: float, out: Floats
) -> None:
    """The density of each failure, or the survival of each censored unit, at `factor` times."""
    low = high = before = through = 0
    for i in range(len(time)):
        moment = factor * time[i]
        while low < size and pool.time[low + 1] <= moment - width:
            low += 1
        while high < size and pool.time[high + 1] < moment + width:
            high += 1
        while before < size and pool.time[before + 1] < moment:
            before += 1
        through = max(through, before)
        while through < size and pool.time[through + 1] <= moment:
            through += 1
        if not failed[i]:
            out[i] = pool.survival[through]
            continue
        hazard = _window(pool, low, high, moment, width)
        if moment < width:  # reflect the mass that the kernel would put before time zero
            mirrored = np.searchsorted(pool.time[1 : size + 1], width - moment)
            hazard += _window(pool, 0, mirrored, -moment, width)
        out[i] = factor * hazard * pool.survival[before]


@kernel
def advance(
    time: Floats,
    failed: Bools,
    chance: Floats,
    draws: Floats,
    width: float,
    pool: Pool,
    chain: Floats,
    total: Floats,
) -> None:
    """One iteration for each row of `draws`: weight, xi, bandwidth and 1 if the draw was unusable.

    `chance` is each unit's posterior for the first component, and is added to `total` each time.
    `chain` starts with the row before. A `width` of 0 asks for the automatic one.
    """
    n = len(time)
    second, other = np.empty(n, np.bool_), np.empty(n)
    for step in range(len(draws)):
        seconds = first_failures = second_failures = 0
        for i in range(n):
            second[i] = draws[step, i] >= chance[i]
            seconds += second[i]
            second_failures += second[i] and failed[i]
            first_failures += failed[i] and not second[i]
        weight, xi = chain[step, 0], chain[step, 1]
        ratio = _mean_life(time, failed, second, False, n - seconds)
        ratio /= _mean_life(time, failed, second, True, seconds)
        usable = first_failures > 0 and second_failures > 0 and 0.0 < ratio < np.inf
        if usable:
            weight, xi = 1.0 - seconds / n, ratio
        size = _merge(time, failed, second, xi, pool)
        used = width if width > 0.0 else _bandwidth(pool, size)
        _terms(time, failed, 1.0, pool, size, used, chance)
        _terms(time, failed, xi, pool, size, used, other)
        for i in range(n):
            both = weight * chance[i] + (1.0 - weight) * other[i]
            chance[i] = weight * chance[i] / both if both > 0.0 else 1.0 - second[i]
            total[i] += chance[i]
        row = chain[step + 1]
        row[0], row[1], row[2], row[3] = weight, xi, used, not usable
