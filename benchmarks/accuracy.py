"""The mixtures' accuracy beside mixtools', on shared samples of the slides' designs."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import simem
from benchmarks.mixtures import EXPONENTIALS, SCALED, TENTH, WEIBULL_NAMES, WEIBULLS
from benchmarks.timing import Row, in_r
from simem.arrays import Floats

REPLICATES = 200
RATES = {"weight[1]": 1 / 3, "rate[1]": 1, "rate[2]": 0.2}


def _both(
    generator: str, design: Mapping[str, Any], task: str
) -> tuple[list[pd.DataFrame], Floats]:
    frames = [simem.simulate(generator, seed, **design) for seed in range(REPLICATES)]
    stacked = pd.concat(frames, keys=range(REPLICATES), names=["sample"]).reset_index(level=0)
    return frames, np.array(in_r(task, stacked), dtype=float).reshape(REPLICATES, -1)


def _rmse(
    title: str,
    truth: Mapping[str, float],
    fit: Callable[..., simem.Fit],
    frames: list[pd.DataFrame],
    theirs: Floats,
) -> Iterator[Row]:
    """On the samples where both give an estimate. The error is that of the paired difference."""
    fits = [fit(frame, seed=seed, se="none") for seed, frame in enumerate(frames)]
    ours = np.array([[f[name] if f.converged else np.nan for name in truth] for f in fits])
    good = [np.isfinite(side[:, : len(truth)]).all(axis=1) for side in (ours, theirs)]
    for column, (name, value) in enumerate(truth.items()):
        squares = [(side[good[0] & good[1], column] - value) ** 2 for side in (ours, theirs)]
        one, two = (np.sqrt(each.mean()) for each in squares)
        error = (squares[0] / (2 * one) - squares[1] / (2 * two)).std() / len(squares[0]) ** 0.5
        yield {
            "Design": title,
            "Quantity": f"RMSE of `{name}`",
            "simem": f"{one:.3g}",
            "mixtools": f"{two:.3g}",
            "Difference (MCSE)": f"{one - two:+.2g} ({error:.2g})",
            "Failed: simem, mixtools": f"{(~good[0]).sum()}, {(~good[1]).sum()}",
            "No worse": "yes" if one - two <= 2 * error else "NO",
        }


def rows() -> Iterator[Row]:
    stochastic = partial(simem.fit_mixture, solver="stochastic")
    for n in (200, 1000):
        frames, theirs = _both("mixture", {"n": n, **EXPONENTIALS}, "exponential_logliks")
        ours = np.array([simem.fit_mixture(frame, se="none").loglik for frame in frames])
        gaps = ours - theirs[:, 0]
        yield {
            "Design": f"Exponentials, n = {n:,}, EM",
            "Quantity": "Mean log-likelihood",
            "simem": f"{ours.mean():.3f}",
            "mixtools": f"{np.nanmean(theirs[:, 0]):.3f}",
            "Difference (MCSE)": f"{np.nanmin(gaps):+.1g} to {np.nanmax(gaps):+.2g}",
            "Failed: simem, mixtools": f"{np.isnan(ours).sum()}, {np.isnan(gaps).sum()}",
            "No worse": "yes" if np.nanmin(gaps) > -1e-8 else "NO",
        }
    frames, theirs = _both("mixture", {"n": 200, **EXPONENTIALS}, "weibull_estimates")
    title, rates = "Exponentials, n = 200, stochastic", np.c_[theirs[:, 0], 1 / theirs[:, 3:]]
    yield from _rmse(title, RATES, stochastic, frames, rates)
    truth = dict(zip(WEIBULL_NAMES, (1 / 3, 1, 1, 1, 5)))
    weibulls = partial(stochastic, family="weibull")
    yield from _rmse("The same, fitted as Weibulls", truth, weibulls, frames, theirs)
    truth = dict(zip(WEIBULL_NAMES, (0.4, 1.5, 5, 1, 8)))
    samples = _both("mixture", {"n": 200, **WEIBULLS}, "weibull_estimates")
    yield from _rmse("Two distinct Weibulls, n = 200", truth, weibulls, *samples)
    for title, design in (("n = 100", {"n": 100}), ("n = 200", {"n": 200, "censoring": TENTH})):
        samples = _both("scale-mixture", {**design, **SCALED}, "semiparametric_estimates")
        truth = {"weight[1]": 0.3, "xi": 0.1}
        yield from _rmse(f"Semiparametric, {title}", truth, simem.fit_scale_mixture, *samples)
