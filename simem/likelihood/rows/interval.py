"""A failure known only to lie in an interval, as a weighted sum of points.

For a mixture, or a single cause, it is the survival at one end less that at the other. Competing
causes need the integral of each one's hazard times the survival of all. That is by Gauss-Legendre
on panels that are halved until they give the chance of any failure, which is known exactly.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from simem.arrays import Floats
from simem.compiled import kernel_part
from simem.likelihood.rows.point import Rows, add_point, weigh

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(7)
#: A panel's error, and the neglected left tail, as shares of the interval's whole chance.
TOLERANCE, TAIL = 1e-10, 1e-13
MOST_NODES, DEEPEST = 1400, 60


class Nodes(NamedTuple):
    """Working space for one interval."""

    x: Floats
    share: Floats
    ends: Floats  # the right ends of the panels still to do
    one: Floats  # one point's score
    mean: Floats  # the interval's


def new_nodes(size: int) -> Nodes:
    return Nodes(*map(np.empty, (MOST_NODES, MOST_NODES, DEEPEST, size, size)))


@kernel_part
def _weigh(
    model: Rows, terms: Any, slots: Any, theta: Floats, x: float, failed: bool, kind: int
) -> tuple[float, int]:
    level, total, members = weigh(model, terms, slots, theta, x, failed, kind)
    return level + math.log(total), members


@kernel_part
def _integrate(
    model: Rows, terms: Any, slots: Any, nodes: Nodes, theta: Floats, i: int, upper: float
) -> tuple[float, int]:
    """Place the nodes. Gives the log-likelihood and their number."""
    left, kind, censored = model.x[i], model.kind[i], 0
    begin = _weigh(model, terms, slots, theta, left, False, censored)[0]
    whole = -math.expm1(_weigh(model, terms, slots, theta, upper, False, censored)[0] - begin)
    at_left, width = begin, 1.0
    while whole > 0.0 and upper - width > left:  # leave out a long tail that holds nothing
        alive = _weigh(model, terms, slots, theta, upper - width, False, censored)[0]
        if begin - alive < TAIL * whole:
            left, at_left = upper - width, alive
        width *= 2.0
    nodes.ends[0], depth, count, total = upper, 0, 0, 0.0
    while depth >= 0 and whole > 0.0:
        right = nodes.ends[depth]
        half, any_cause, own = 0.5 * (right - left), 0.0, 0.0
        for n in range(len(_NODES)):
            nodes.x[count + n] = x = left + half * (1.0 + _NODES[n])
            value, alive = _weigh(model, terms, slots, theta, x, True, kind)[0], -begin
            nodes.share[count + n] = half * _WEIGHTS[n] * math.exp(value - begin)
            own += nodes.share[count + n]
            for j in range(len(model.family)):
                alive += model.parts[j].alive
            for j in range(len(model.family)):
                any_cause += half * _WEIGHTS[n] * math.exp(alive + model.parts[j].own)
        at_right = _weigh(model, terms, slots, theta, right, False, censored)[0]
        exact = -math.exp(at_left - begin) * math.expm1(at_right - at_left)
        room = depth + 1 < DEEPEST and count + (depth + 2) * len(_NODES) < MOST_NODES
        if room and abs(any_cause - exact) > TOLERANCE * whole - 1e-14 * begin:
            depth += 1
            nodes.ends[depth] = left + half
        else:
            left, at_left, depth = right, at_right, depth - 1
            count, total = count + len(_NODES), total + own
    if not total > 0.0:
        return -math.inf, 0
    for n in range(count):
        nodes.share[n] /= total
    return begin + math.log(total), count


@kernel_part
def add_interval(
    model: Rows,
    terms: Any,
    slots: Any,
    nodes: Nodes,
    theta: Floats,
    i: int,
    upper: float,
    score: Floats,
    hessian: Floats,
) -> float:
    """Add row i's derivatives, and give its log-likelihood for one unit."""
    failed, kind, weight = model.competing and len(model.family) > 1, model.kind[i], model.weight[i]
    if failed:
        value, count = _integrate(model, terms, slots, nodes, theta, i, upper)
    else:
        nodes.x[0], nodes.x[1] = model.x[i], upper
        begin = _weigh(model, terms, slots, theta, model.x[i], False, kind)[0]
        chance = -math.expm1(_weigh(model, terms, slots, theta, upper, False, kind)[0] - begin)
        nodes.share[0], nodes.share[1] = 1.0 / chance, 1.0 - 1.0 / chance
        value, count = (begin + math.log(chance), 2) if chance > 0.0 else (-math.inf, 0)
    for p in range(len(theta)):
        nodes.mean[p] = 0.0
    # The Hessian of the log of a sum: the terms' own, and the variance of their scores.
    for n in range(count + 1):
        vector, factor = nodes.mean, -1.0 / weight
        if n < count:
            share = weight * nodes.share[n]
            if abs(nodes.share[n]) < 1e-30:
                continue
            vector, factor = nodes.one, 1.0 / share
            for p in range(len(theta)):
                vector[p] = 0.0
            members = _weigh(model, terms, slots, theta, nodes.x[n], failed, kind)[1]
            add_point(model, terms, slots, theta, i, failed, kind, members, share, vector, hessian)
            for p in range(len(theta)):
                nodes.mean[p] += vector[p]
                score[p] += vector[p]
        for p in range(len(theta)):
            if vector[p] != 0.0:
                for q in range(p, len(theta)):
                    hessian[p, q] += factor * vector[p] * vector[q]
    return value
