"""The generator of the identifiability study, for any number of causes and intervals."""

import numpy as np
import pandas as pd

import simem


def simulate(
    rng: np.random.Generator, n: int, causes: int, intervals: int, distance: float
) -> pd.DataFrame:
    """The total hazard is 1, and each interval holds an equal share of the failures.

    Each cause's share rises and falls over the intervals like a cosine, out of step with the
    others'. `distance` is the amplitude on the log scale, so 0 makes the hazards proportional.
    One group holds all the causes, which are masked with chances from 0.7 down to 0.3.
    """
    phase = np.arange(causes)[:, None] / causes - np.arange(intervals) / intervals
    shares = np.exp(distance * np.cos(2 * np.pi * phase))
    return simem.simulate(
        "piecewise",
        rng,
        n=n,
        cuts=-np.log1p(-np.arange(1, intervals) / intervals),
        hazards=shares / shares.sum(axis=0),
        masking={"?": np.linspace(0.7, 0.3, causes).tolist()},
    )
