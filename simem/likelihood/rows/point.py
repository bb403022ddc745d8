"""What one row adds to the likelihood at one time, with its derivatives.

A *part* is a competing cause or a mixture's component. Competing causes all act on each unit, so a
failure gives Π S_j · Σ p_j h_j. Only one component does, so there it gives Σ p_j S_j h_j. A
censored row has no hazard in either. Densities here are of log time.

`terms` and `slots` are passed beside the model because numba compiles away what depends on an
argument that is None, so a model without covariates or hidden labels pays for neither.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from simem.arrays import Bools, Floats, Ints
from simem.compiled import kernel_inline
from simem.families.curves import density, standard

#: What is known of each part at the current row.
PART = np.dtype(
    [
        (name, float)
        for name in (
            "inverse",  # one over its spread
            "shift",  # the sum of its coefficients times the row's terms
            "z",
            *("alive", "alive_slope", "alive_bend"),  # log survival, and its derivatives in z
            *("own", "own_slope", "own_bend"),  # the same of its term in the sum
            "ratio",  # that term over the whole sum, without its probability
            "failures",  # its expected failures in the rows so far
        )
    ]
)


class Rows(NamedTuple):
    """Part j has its location at coordinate 2j and its log spread at 2j + 1. The probabilities
    follow, and then from `first_coef` on each part's coefficients."""

    x: Floats  # log time
    upper: Floats | None  # where it is above x, the failure lies between the two
    failed: Bools
    weight: Floats  # the units that a row stands for; negative for what late entry divides by
    terms: Floats | None  # by row and term
    kind: Ints  # the row of `slots` that applies
    slots: Ints | None  # by kind and part: the coordinate of its probability, or -1 if ruled out
    family: Ints
    competing: bool
    accelerated: bool  # whether terms move the location, or else multiply the hazard
    first_coef: int
    offset: float  # a constant of the log-likelihood
    parts: Any  # of PART
    posterior: Floats  # by part and row
    complete: Floats  # one triangle of the Hessian, had the labels been seen
    slopes: Floats  # working space: one row's score, in the order of `places`
    places: Ints


@kernel_inline
def prepare(model: Rows, theta: Floats) -> None:
    for j in range(len(model.family)):
        model.parts[j].inverse = math.exp(-theta[2 * j + 1])
        model.parts[j].failures = 0.0


@kernel_inline
def shift(model: Rows, terms: Any, theta: Floats, i: int) -> None:
    for j in range(len(model.family)):
        total, first = 0.0, model.first_coef + j * terms.shape[1]
        for k in range(terms.shape[1]):
            total += theta[first + k] * terms[i, k]
        model.parts[j].shift = total


@kernel_inline
def weigh(
    model: Rows, terms: Any, slots: Any, theta: Floats, x: float, failed: bool, kind: int
) -> tuple[float, float, int]:
    """The likelihood is exp(first result) times the second. The third counts the parts summed."""
    common, top, members, leader = 0.0, -math.inf, 0, -1
    for j in range(len(model.family)):
        part, location, boost = model.parts[j], theta[2 * j], 0.0
        if terms is not None:
            location, boost = (
                (location + part.shift, 0.0) if model.accelerated else (location, part.shift)
            )
        part.z = (x - location) * part.inverse
        if slots is None and failed:  # a lone part, whose terms move it, needs only its density
            part.own, part.own_slope, part.own_bend = density(model.family[j], part.z)
            part.alive_slope = part.alive_bend = 0.0
            return part.own - theta[2 * j + 1], 1.0, 1
        s0, s1, s2, h0, h1, h2 = standard(model.family[j], part.z)
        if terms is not None and not model.accelerated:
            risk = math.exp(min(boost, 300.0))
            s0, s1, s2 = risk * s0, risk * s1, risk * s2
        h0 += boost - theta[2 * j + 1]
        if not failed:
            h0 = h1 = h2 = 0.0
        if model.competing:
            common += s0
        else:
            h0, h1, h2 = h0 + s0, h1 + s1, h2 + s2
        part.alive, part.alive_slope, part.alive_bend = s0, s1, s2
        part.own, part.own_slope, part.own_bend = h0, h1, h2
        if slots is not None and slots[kind, j] >= 0:
            members += 1
            if h0 > top and theta[slots[kind, j]] > 0.0:
                top, leader = h0, j
    if slots is None:
        return common + model.parts[0].own, 1.0, 1
    if members == 0:
        return common, 1.0, 0
    total = 0.0
    for j in range(len(model.family)):
        if slots[kind, j] >= 0:
            part = model.parts[j]
            part.ratio = 1.0 if j == leader else math.exp(min(part.own - top, 100.0))
            total += theta[slots[kind, j]] * part.ratio
    inverse = 1.0 / total
    for j in range(len(model.family)):
        model.parts[j].ratio *= inverse
    return common + top, total, members


@kernel_inline
def _add_part(
    model: Rows,
    terms: Any,
    i: int,
    j: int,
    weight: float,
    share: float,
    failed: bool,
    score: Floats,
) -> None:
    """The score and Hessian of part j's own coordinates, for `share` of the row in its term."""
    part, complete, a, b = model.parts[j], model.complete, 2 * j, 2 * j + 1
    exposed, ended, z = weight * model.competing, share * failed, part.z
    slope = exposed * part.alive_slope + share * part.own_slope
    bend = exposed * part.alive_bend + share * part.own_bend
    by_location, mixed = -slope * part.inverse, (bend * z + slope) * part.inverse
    twice = bend * part.inverse * part.inverse
    score[a] += by_location
    score[b] -= slope * z + ended
    complete[a, a] += twice
    complete[a, b] += mixed
    complete[b, b] += (bend * z + slope) * z
    part.failures += ended
    if terms is not None:
        once, with_location, with_spread = by_location, twice, mixed
        if not model.accelerated:
            twice, tilt = exposed * part.alive, -exposed * part.alive_slope
            once, with_location, with_spread = twice + ended, tilt * part.inverse, tilt * z
        first = model.first_coef + j * terms.shape[1]
        for k in range(terms.shape[1]):
            term = terms[i, k]
            score[first + k] += once * term
            complete[a, first + k] += with_location * term
            complete[b, first + k] += with_spread * term
            for other in range(k, terms.shape[1]):
                complete[first + k, first + other] += twice * term * terms[i, other]


@kernel_inline
def add_point(
    model: Rows,
    terms: Any,
    slots: Any,
    theta: Floats,
    i: int,
    failed: bool,
    kind: int,
    members: int,
    weight: float,
    score: Floats,
    hessian: Floats,
) -> None:
    """Add `weight` times the derivatives of what `weigh` last weighed.

    `hessian` gets one triangle of the variance of the complete-data score: its square, less its
    mean's. With `model.complete`, that makes the whole (Louis 1982).
    """
    slopes, places, used = model.slopes, model.places, 0
    for j in range(len(model.family)):
        share = weight
        if slots is not None:
            part, p, share = model.parts[j], slots[kind, j], 0.0
            if p >= 0:
                ratio, chance = part.ratio, part.ratio * theta[p]
                share = weight * chance
                score[p] += weight * ratio
                model.posterior[j, i] += share
            if p >= 0 and members == 1:
                hessian[p, p] -= weight * ratio * ratio
            elif p >= 0:
                begin, by_location = used, -part.own_slope * part.inverse
                slopes[used], slopes[used + 1] = by_location, -part.own_slope * part.z - failed
                places[used], places[used + 1] = 2 * j, 2 * j + 1
                used += 2
                if terms is not None:
                    once = by_location if model.accelerated else 1.0 * failed
                    for k in range(terms.shape[1]):
                        slopes[used] = once * terms[i, k]
                        places[used] = model.first_coef + j * terms.shape[1] + k
                        used += 1
                for u in range(begin, used):
                    hessian[places[u], p] += weight * ratio * slopes[u]
                    for v in range(u, used):
                        hessian[places[u], places[v]] += share * slopes[u] * slopes[v]
                    slopes[u] *= chance
                slopes[used], places[used] = ratio, p
                used += 1
        _add_part(model, terms, i, j, weight, share, failed, score)
    for u in range(used):
        factor, p = weight * slopes[u], places[u]
        for v in range(u, used):
            hessian[p, places[v]] -= factor * slopes[v]
