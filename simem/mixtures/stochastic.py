"""Stochastic EM for parametric mixtures: draw each unit's component, then fit each apart."""

from typing import NamedTuple

import numpy as np

from simem.arrays import Floats, Ints
from simem.compiled import kernel
from simem.distributions.latent import Rows, prepare, weigh
from simem.distributions.weighted import EXPONENTIAL, fit_weighted
from simem.mixtures.problem import MixtureProblem


class Chain(NamedTuple):
    thetas: Floats  # a row an iteration, the start first
    starved: Ints  # by component: the draws that left it too few failures to fit


@kernel
def _advance(model: Rows, lower: Floats, draws: Floats, thetas: Floats, starved: Ints) -> None:
    """Fill `thetas` after its first row, using a row of uniform `draws` for each."""
    parts, n = len(model.family), len(model.x)
    x, events, ones = np.empty((parts, n)), np.empty((parts, n)), np.ones(n)
    sizes = np.empty(parts, np.int64)
    for step in range(len(draws)):
        theta, out = thetas[step], thetas[step + 1]
        prepare(model, theta)
        for j in range(parts):
            sizes[j] = 0
        for i in range(n):
            weigh(model, theta, i)
            chosen, reached = 0, 0.0
            for j in range(parts - 1):
                reached += theta[2 * parts + j] * model.local[j, 6]
                chosen += draws[step, i] >= reached
            x[chosen, sizes[chosen]], events[chosen, sizes[chosen]] = model.x[i], model.failed[i]
            sizes[chosen] += 1
        for j in range(parts):
            size = sizes[j]
            mu, spread = fit_weighted(
                model.family[j],
                x[j, :size],
                ones[:size],
                events[j, :size],
                theta[2 * j],
                theta[2 * j + 1],
                lower[2 * j + 1],
            )
            if mu == np.inf or (model.family[j] != EXPONENTIAL and spread < lower[2 * j + 1] + 1):
                mu, spread = theta[2 * j], theta[2 * j + 1]
                starved[j] += 1
            out[2 * j], out[2 * j + 1], out[2 * parts + j] = mu, spread, size / n


def run_chain(
    problem: MixtureProblem, start: Floats, iterations: int, rng: np.random.Generator
) -> Chain:
    """The problem's rows must be single units."""
    thetas, starved = (
        np.empty((iterations + 1, len(start))),
        np.zeros(problem.parts, dtype=np.int64),
    )
    thetas[0], n = start, len(problem.model.x)
    chunk = 1 + 2**16 // n
    for first in range(0, iterations, chunk):
        draws = rng.random((min(chunk, iterations - first), n))
        _advance(problem.model, problem.space.lower, draws, thetas[first:], starved)
    return Chain(problem.ordered(thetas), starved)
