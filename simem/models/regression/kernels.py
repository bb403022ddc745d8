"""Kernels of the censored normal linear model.

The coordinates are the coefficients of terms that are orthonormal under the counts, then the log
of sigma. Least squares on such terms is one weighted sum each.
"""

import math
from typing import NamedTuple

from simem.arrays import Bools, Floats, Ints
from simem.compiled import kernel, kernel_part
from simem.likelihood.rows.weighted import LOG_ROOT_2PI, normal_tail
from simem.optimise.newton import climber
from simem.optimise.step import Space, Work


class Sample(NamedTuple):
    terms: Floats  # a row a term
    y: Floats
    failed: Bools
    weight: Floats  # the units that a row stands for
    units: float
    offset: float  # what standardising the response took from the log-likelihood


@kernel_part
def _residual(model: Sample, theta: Floats, i: int) -> float:
    residual = model.y[i]
    for p in range(len(theta) - 1):
        residual -= model.terms[p, i] * theta[p]
    return residual


@kernel_part
def _evaluate(model: Sample, theta: Floats, score: Floats, hessian: Floats) -> float:
    last, loglik = len(theta) - 1, model.offset
    inverse = math.exp(-theta[last])
    for p in range(last + 1):
        score[p] = 0.0
        for q in range(last + 1):
            hessian[p, q] = 0.0
    for i in range(len(model.y)):
        z, count = _residual(model, theta, i) * inverse, model.weight[i]
        if model.failed[i]:
            value, first, second = -0.5 * z * z - LOG_ROOT_2PI - theta[last], z, 1.0
            score[last] -= count
        else:
            value, first, excess = normal_tail(z)
            second = first * excess
        loglik += count * value
        first, second = count * first, count * second
        score[last] += first * z
        hessian[last, last] -= (second * z + first) * z
        for p in range(last):
            term = model.terms[p, i] * inverse
            score[p] += first * term
            hessian[p, last] -= (second * z + first) * term
            for q in range(p, last):
                hessian[p, q] -= second * term * model.terms[q, i] * inverse
    for p in range(last):
        for q in range(p + 1, last + 1):
            hessian[q, p] = hessian[p, q]
    return loglik


@kernel_part
def _refit(
    model: Sample, theta: Floats, out: Floats, variance_weight: float, divisor: float
) -> None:
    """Least squares on the expected responses. Only EM also counts their variances."""
    last, sigma, squares = len(theta) - 1, math.exp(theta[-1]), 0.0
    for p in range(last):
        out[p] = 0.0
    for i in range(len(model.y)):
        residual = _residual(model, theta, i)
        if not model.failed[i]:
            _, hazard, excess = normal_tail(residual / sigma)
            residual = sigma * hazard
            squares += (
                model.weight[i] * variance_weight * sigma**2 * max(1.0 - hazard * excess, 0.0)
            )
        squares += model.weight[i] * residual * residual
        for p in range(last):
            out[p] += model.weight[i] * residual * model.terms[p, i] / model.units
    for p in range(last):
        squares -= model.units * out[p] ** 2
        out[p] += theta[p]
    out[last] = 0.5 * math.log(max(squares / divisor, 1e-300))


@kernel_part
def _em_step(model: Sample, space: Space, theta: Floats, out: Floats) -> None:
    _refit(model, theta, out, 1.0, model.units)
    out[-1] = theta[-1] if space.frozen[-1] else max(out[-1], space.lower[-1])


_climb = climber(_evaluate, _em_step, cheap_em=False, precision=1e-10)


@kernel
def climb(
    model: Sample, space: Space, work: Work, points: Floats, logliks: Floats, ends: Ints
) -> None:
    _climb(model, space, work, points, logliks, ends)


@kernel
def evaluate(model: Sample, theta: Floats, score: Floats, hessian: Floats) -> float:
    return _evaluate(model, theta, score, hessian)


@kernel
def refit(
    model: Sample, theta: Floats, out: Floats, variance_weight: float, divisor: float
) -> None:
    _refit(model, theta, out, variance_weight, divisor)
