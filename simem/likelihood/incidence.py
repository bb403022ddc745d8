"""Cumulative incidence from cause-specific hazards."""

from collections.abc import Sequence

import numpy as np

from simem.arrays import Floats
from simem.families.catalogue import log_curves, log_time


def step_incidence(edges: Floats, hazards: Floats, times: Floats) -> tuple[Floats, Floats]:
    """Cumulative hazards and incidences under step hazards: a row a cause, a column a time."""
    spent = np.clip(times - edges[:, None], 0, np.diff(edges, append=np.inf)[:, None])
    total = hazards.sum(axis=0)
    lost = total[:, None] * spent
    failing = np.exp(lost - np.cumsum(lost, axis=0)) * -np.expm1(-lost)
    return hazards @ spent, hazards / np.where(total > 0, total, 1) @ failing


_KNOTS = np.concatenate([[-36, -28, -22, -17, -13, -10], np.arange(-8, 0), np.arange(0, 8.1, 0.5)])


_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def smooth_incidence(families: Sequence[str], theta: Floats, times: Floats) -> Floats:
    """Integrate each hazard times survival over log time, on panels that follow every cause."""
    ends, pairs = log_time(times), theta[: 2 * len(families)].reshape(-1, 2)
    knots = (pairs[:, :1] + np.exp(pairs[:, 1:]) * _KNOTS).ravel()
    knots = np.unique(np.append(knots[knots < ends.max(initial=0)], ends.clip(knots.min())))
    half = np.diff(knots)[:, None] / 2
    x = knots[:-1, None] + half * (1 + _NODES)
    alive, hazard = zip(*(log_curves(family, pair, x) for family, pair in zip(families, pairs)))
    panels = (np.exp(np.array(hazard) + sum(alive) + x) * half) @ _WEIGHTS
    totals = np.hstack([np.zeros((len(pairs), 1)), np.cumsum(panels, axis=1)])
    return totals[:, knots.searchsorted(ends)].clip(max=1)
