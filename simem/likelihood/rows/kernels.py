"""Kernels for lifetimes with a hidden label: a masked cause, or a mixture's component.

Part j has its location at coordinate 2j and its log spread at 2j + 1. Probabilities follow.
Competing causes all act on each unit, so a row gives Π S_j · Σ p_j h_j. Only one component
does, so there a row gives Σ p_j S_j h_j. A censored row has no hazard in either.
"""

import math
from typing import NamedTuple

from simem.arrays import Bools, Floats, Ints
from simem.compiled import kernel, kernel_inline, kernel_part
from simem.likelihood.rows.weighted import fit_weighted, standard
from simem.optimise.blocks import normalise
from simem.optimise.newton import climber
from simem.optimise.step import Space, Work

#: A part that never fails is placed this many spreads past the last time.
FAR = 40.0


class Rows(NamedTuple):
    x: Floats  # log time
    failed: Bools
    weight: Floats  # the units that a row stands for
    kind: Ints  # the row of `slots` that applies
    slots: Ints  # by kind and part: the coordinate of its probability, or -1 if it is ruled out
    family: Ints
    competing: bool
    impute: bool  # whether the complete data hold the censored lives too (exponentials only)
    last: float  # the largest log time
    posterior: Floats  # by part and row
    buffer: Floats  # two rows of working space
    local: Floats  # working space: 16 values a part
    place: Ints  # working space: 3 values a part


@kernel_part
def prepare(model: Rows, theta: Floats) -> None:
    for j in range(len(model.family)):
        model.local[j, 0] = math.exp(-theta[2 * j + 1])


@kernel_inline
def weigh(model: Rows, theta: Floats, i: int) -> tuple[float, float, float]:
    """Row i's terms. Its likelihood is exp(first result) times the second.

    `local[j]` gets: 1 z; 2 and 3 the derivatives in z of log S; 4 and 5 those of the part's term
    in the sum; 6 that term over the sum, without its probability. The third result counts the
    parts in the sum.
    """
    local, kind, x = model.local, model.kind[i], model.x[i]
    common, top, members, leader = 0.0, -math.inf, 0.0, -1
    for j in range(len(model.family)):
        z = (x - theta[2 * j]) * local[j, 0]
        s0, s1, s2, h0, h1, h2 = standard(model.family[j], z)
        h0 -= theta[2 * j + 1] + x
        if not model.failed[i]:
            h0 = h1 = h2 = 0.0
        if model.competing:
            common += s0
        else:
            h0, h1, h2 = h0 + s0, h1 + s1, h2 + s2
        local[j, 1], local[j, 2], local[j, 3] = z, s1, s2
        local[j, 4], local[j, 5], local[j, 6] = h1, h2, h0
        if model.slots[kind, j] >= 0:
            members += 1.0
            if h0 > top and theta[model.slots[kind, j]] > 0.0:
                top, leader = h0, j
    if members == 0.0:
        return common, 1.0, 0.0
    total = 0.0
    for j in range(len(model.family)):
        if model.slots[kind, j] >= 0:
            local[j, 6] = 1.0 if j == leader else math.exp(min(local[j, 6] - top, 100.0))
            total += theta[model.slots[kind, j]] * local[j, 6]
    inverse = 1.0 / total
    for j in range(len(model.family)):
        local[j, 6] *= inverse
    return common + top, total, members


@kernel_part
def _evaluate(model: Rows, theta: Floats, score: Floats, hessian: Floats) -> float:
    """Also leaves in `local[j, 7:12]` the sums that give the complete-data information."""
    local, place, parts, size = model.local, model.place, len(model.family), len(theta)
    prepare(model, theta)
    for p in range(size):
        score[p] = 0.0
        for q in range(size):
            hessian[p, q] = 0.0
    for j in range(parts):
        for k in range(7, 13):
            local[j, k] = 0.0
    loglik, product = 0.0, 1.0
    for i in range(len(model.x)):
        count, failed = model.weight[i], 1.0 * model.failed[i]
        level, total, members = weigh(model, theta, i)
        loglik += count * level
        if count == 1.0 and total > 1e-100:  # one logarithm then serves many rows
            product *= total
            if product < 1e-100:
                loglik, product = loglik + math.log(product), 1.0
        else:
            loglik += count * math.log(total)
        used = 0
        for j in range(parts):
            z, p = local[j, 1], model.slots[model.kind[i], j]
            first = second = 0.0
            if model.competing:
                first, second = count * local[j, 2], count * local[j, 3]
            if p >= 0:
                ratio = local[j, 6]
                share = ratio * theta[p]
                first += count * share * local[j, 4]
                second += count * share * local[j, 5]
                local[j, 12] += count * share * failed
                score[p] += count * ratio
                if members == 1.0:
                    hessian[p, p] -= count * ratio * ratio
                else:
                    # The variance of the complete-data score: its square, less its mean's below.
                    a, b = -local[j, 4] * local[j, 0], -local[j, 4] * z - failed
                    hessian[2 * j, 2 * j] += count * share * a * a
                    hessian[2 * j, 2 * j + 1] += count * share * a * b
                    hessian[2 * j + 1, 2 * j + 1] += count * share * b * b
                    hessian[2 * j, p] += count * ratio * a
                    hessian[2 * j + 1, p] += count * ratio * b
                    local[used, 13], local[used, 14], local[used, 15] = share * a, share * b, ratio
                    place[used, 0], place[used, 1], place[used, 2] = 2 * j, 2 * j + 1, p
                    used += 1
            local[j, 7] += first
            local[j, 8] += first * z
            local[j, 9] += second
            local[j, 10] += second * z
            local[j, 11] += second * z * z
        for j in range(used):
            for u in range(3):
                factor, p = count * local[j, 13 + u], place[j, u]
                for v in range(u, 3):
                    hessian[p, place[j, v]] -= factor * local[j, 13 + v]
                for k in range(j + 1, used):
                    for v in range(3):
                        hessian[p, place[k, v]] -= factor * local[k, 13 + v]
    for j in range(parts):
        inverse = local[j, 0]
        score[2 * j], score[2 * j + 1] = -local[j, 7] * inverse, -local[j, 8] - local[j, 12]
        local[j, 9] *= inverse * inverse
        local[j, 10] = (local[j, 10] + local[j, 7]) * inverse
        local[j, 11] += local[j, 8]
        hessian[2 * j, 2 * j] += local[j, 9]
        hessian[2 * j, 2 * j + 1] += local[j, 10]
        hessian[2 * j + 1, 2 * j + 1] += local[j, 11]
    for p in range(size):
        for q in range(p + 1, size):
            hessian[p, q] = hessian[q, p] = hessian[p, q] + hessian[q, p]
    loglik += math.log(product)
    return loglik if loglik == loglik else -math.inf


@kernel_part
def _expect(model: Rows, theta: Floats) -> None:
    prepare(model, theta)
    for i in range(len(model.x)):
        weigh(model, theta, i)
        for j in range(len(model.family)):
            p = model.slots[model.kind[i], j]
            model.posterior[j, i] = theta[p] * model.local[j, 6] if p >= 0 else 0.0


@kernel_part
def _maximise(model: Rows, space: Space, theta: Floats, out: Floats) -> None:
    risk, events = model.buffer[0], model.buffer[1]
    for p in range(len(theta)):
        out[p] = 0.0
    for j in range(len(model.family)):
        units = lives = 0.0
        for i in range(len(model.x)):
            share, p = model.weight[i] * model.posterior[j, i], model.slots[model.kind[i], j]
            risk[i] = model.weight[i] if model.competing else share
            events[i] = share * model.failed[i]
            if p >= 0:
                out[p] += share
            if model.impute:  # what remains of a censored life has the mean of a new one
                units += share
                lives += share * (math.exp(model.x[i] - theta[2 * j]) + (not model.failed[i]))
        if model.impute and units > 0.0:
            mu, spread = theta[2 * j] + math.log(lives / units), 0.0
        else:
            mu, spread = fit_weighted(
                model.family[j],
                model.x,
                risk,
                events,
                theta[2 * j],
                theta[2 * j + 1],
                space.lower[2 * j + 1],
            )
        if not mu < model.last + FAR * math.exp(spread):
            mu, spread = model.last + FAR, 0.0
        out[2 * j], out[2 * j + 1] = mu, max(spread, space.lower[2 * j + 1])
    normalise(space, theta, out)


@kernel_part
def _em_step(model: Rows, space: Space, theta: Floats, out: Floats) -> None:
    _expect(model, theta)
    _maximise(model, space, theta, out)


_climb = climber(_evaluate, _em_step, cheap_em=False, precision=1e-10)


@kernel
def climb(
    model: Rows, space: Space, work: Work, points: Floats, logliks: Floats, ends: Ints
) -> None:
    _climb(model, space, work, points, logliks, ends)


@kernel
def evaluate(model: Rows, theta: Floats, score: Floats, hessian: Floats) -> float:
    return _evaluate(model, theta, score, hessian)


@kernel
def expect(model: Rows, theta: Floats) -> None:
    """The E step: fill `model.posterior`."""
    _expect(model, theta)


@kernel
def maximise(model: Rows, space: Space, theta: Floats, out: Floats) -> None:
    """The M step for `model.posterior`, started from `theta`."""
    _maximise(model, space, theta, out)
