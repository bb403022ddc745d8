"""One Newton step under lower bounds and sum-to-one blocks.

In each block the largest member, its pivot, takes up the others' changes.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from simem.arrays import Bools, Floats, Ints
from simem.compiled import kernel_inline
from simem.optimise.cholesky import solve_modified


class Space(NamedTuple):
    """The coordinates of a likelihood. Each array has one entry a coordinate."""

    lower: Floats
    block: Ints  # coordinates that share a number sum to one; -1 for none
    frozen: Bools  # not moved by the ascent
    reach: Floats  # the longest step to trust


class Work(NamedTuple):
    score: Floats
    hessian: Floats
    matrix: Floats
    vector: Floats
    slope: Floats  # the score along each coordinate, with its pivot giving way
    width: Floats  # one over the root of the curvature along it
    step: Floats
    trial: Floats
    spare: Floats
    pivot: Ints  # by coordinate: its pivot, or -1
    leader: Ints  # by block: its pivot
    free: Ints
    tilt: (
        Floats  # while an extreme is sought: the direction, and then the entries of `newton.FLOOR`
    )
    aims: Floats  # a row for each ascent to an extreme: its direction, its floor and its slack


def workspace(size: int) -> Work:
    square, flat = np.empty((2, size, size)), np.empty((7, size))
    whole = np.empty((3, size), dtype=np.int64)
    rest: Any = *flat[1:], *whole, np.zeros(size + 3), np.empty((0, size + 2))
    return Work(flat[0], square[0], square[1], *rest)


@kernel_inline
def curvature(hessian: Floats, p: int, a: int, q: int, b: int) -> float:
    value = hessian[p, q]
    if a >= 0:
        value -= hessian[a, q]
    if b >= 0:
        value -= hessian[p, b]
        if a >= 0:
            value += hessian[a, b]
    return -value


@kernel_inline
def _choose_free(theta: Floats, space: Space, work: Work) -> int:
    """List the coordinates for the Newton system. Those bound for zero get their step here."""
    size = len(theta)
    for p in range(size):
        work.leader[p] = -1
    for p in range(size):
        b = space.block[p]
        if b >= 0 and not space.frozen[p]:
            leader = work.leader[b]
            work.leader[b] = p if leader < 0 or theta[p] > theta[leader] else leader
    count = 0
    for p in range(size):
        work.step[p] = work.slope[p] = work.width[p] = 0.0
        a = work.leader[space.block[p]] if space.block[p] >= 0 else -1
        work.pivot[p] = a
        if space.frozen[p] or a == p or (a >= 0 and theta[a] == 0.0):
            continue
        slope = work.score[p] - (work.score[a] if a >= 0 else 0.0)
        bend = max(abs(curvature(work.hessian, p, a, p, a)), 1e-12 * slope * slope)
        if not bend > 1e-290:
            continue
        work.slope[p], work.width[p] = slope, 1.0 / math.sqrt(bend)
        room = theta[p] - space.lower[p]
        if room * bend <= -slope and room <= space.reach[p]:
            work.step[p] = -room
        elif room > 0.0 or slope * work.width[p] > 1e-9:
            work.free[count] = p
            count += 1
    return count


@kernel_inline
def newton_step(theta: Floats, space: Space, work: Work) -> tuple[float, float]:
    """Fill `work.step`. Return the first-order gain, and a negative number at a saddle."""
    count = _choose_free(theta, space, work)
    while True:
        for i in range(count):
            p = work.free[i]
            a, width = work.pivot[p], work.width[p]
            work.vector[i] = work.slope[p] * width
            for j in range(i, count):
                q = work.free[j]
                value = curvature(work.hessian, p, a, q, work.pivot[q])
                work.matrix[i, j] = value * width * work.width[q]
        least = solve_modified(work.matrix, work.vector, count)
        kept = 0
        for i in range(count):
            p = work.free[i]
            work.step[p] = work.vector[i] * work.width[p]
            if theta[p] <= space.lower[p] and work.step[p] < 0.0:
                work.step[p] = 0.0
            else:
                work.free[kept] = p
                kept += 1
        if kept == count:
            break
        count = kept
    gain = 0.0
    for p in range(len(theta)):
        gain += work.slope[p] * work.step[p]
    return gain, least


@kernel_inline
def step_lengths(theta: Floats, space: Space, work: Work) -> tuple[float, float]:
    """The longest length to try, and the length at which the step first meets a bound."""
    longest, first = 1.0, np.inf
    for p in range(len(theta)):
        work.spare[p] = work.step[p]
    for p in range(len(theta)):
        if work.pivot[p] >= 0 and work.pivot[p] != p:
            work.spare[work.pivot[p]] -= work.step[p]
    for p in range(len(theta)):
        move = work.spare[p]
        if abs(move) * longest > space.reach[p]:
            longest = space.reach[p] / abs(move)
        if move < 0.0 and theta[p] + move < space.lower[p]:
            first = min(first, (space.lower[p] - theta[p]) / move)
    return longest, first


@kernel_inline
def advance(theta: Floats, space: Space, work: Work, length: float) -> bool:
    """Put the projected step in `work.trial`, and say whether the pivots can bear it."""
    for p in range(len(theta)):
        move = length * work.step[p]
        lands = theta[p] - space.lower[p] <= -move * (1.0 + 1e-12)
        work.trial[p] = space.lower[p] if lands else theta[p] + move
    for p in range(len(theta)):
        if work.pivot[p] >= 0 and work.pivot[p] != p:
            work.trial[work.pivot[p]] -= work.trial[p] - theta[p]
    for p in range(len(theta)):
        if work.pivot[p] == p and work.trial[p] < 1e-14:
            if work.trial[p] < -1e-12:
                return False
            work.trial[p] = 0.0
    return True
