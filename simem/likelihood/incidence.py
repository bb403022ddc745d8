"""Cumulative incidence from cause-specific hazards."""

from collections.abc import Sequence

import numpy as np

from simem.arrays import Floats
from simem.families.catalogue import FAMILIES
from simem.families.curves import log_curves, log_time, standard_quantile


def step_incidence(edges: Floats, hazards: Floats, times: Floats) -> tuple[Floats, Floats]:
    """Cumulative hazards and incidences under step hazards: a row a cause, a column a time."""
    spent = np.clip(times - edges[:, None], 0, np.diff(edges, append=np.inf)[:, None])
    total = hazards.sum(axis=0)
    lost = total[:, None] * spent
    failing = np.exp(lost - np.cumsum(lost, axis=0)) * -np.expm1(-lost)
    return hazards @ spent, hazards / np.where(total > 0, total, 1) @ failing


_KNOTS = np.concatenate([[-36, -28, -22, -17, -13, -10], np.arange(-8, 0), np.arange(0, 8.1, 0.5)])


_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def smooth_incidence(
    families: Sequence[str], pairs: Floats, boosts: Floats, times: Floats
) -> Floats:
    """Integrate each hazard times survival over log time, on panels that follow every cause.

    `pairs` has each cause's location and log spread, and `boosts` the log of a factor on its
    hazard.
    """
    ends, risks = log_time(times), np.exp(boosts)
    standard = [
        np.append(_KNOTS, standard_quantile(family, -np.exp(_KNOTS[_KNOTS < 4] - boost)))
        if boost or not FAMILIES[family].proportional
        else _KNOTS
        for family, boost in zip(families, boosts)
    ]
    knots = np.concatenate([mu + np.exp(spread) * z for (mu, spread), z in zip(pairs, standard)])
    knots = np.unique(np.append(knots[knots < ends.max(initial=0)], ends.clip(knots.min())))
    half = np.diff(knots)[:, None] / 2
    x = knots[:-1, None] + half * (1 + _NODES)
    alive, hazard = zip(*(log_curves(family, pair, x) for family, pair in zip(families, pairs)))
    panels = (np.exp(np.array(hazard) + np.tensordot(risks, alive, 1) + x) * half) @ _WEIGHTS
    panels *= risks[:, None]
    totals = np.hstack([np.zeros((len(pairs), 1)), np.cumsum(panels, axis=1)])
    return totals[:, knots.searchsorted(ends)].clip(max=1)
