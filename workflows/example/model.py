"""A generator and two estimators of an exponential rate under censoring."""

import numpy as np
import pandas as pd


def simulate(rng: np.random.Generator, n: int, rate: float, follow_up: float) -> pd.DataFrame:
    """One sample. Draw only from `rng`."""
    life = rng.exponential(1 / rate, n)
    return pd.DataFrame({"time": np.minimum(life, follow_up), "event": (life <= follow_up) * 1})


def likelihood(data: pd.DataFrame) -> dict[str, float]:
    """Failures over exposure. `rate.se` gives the study an interval, and so coverage."""
    failures, exposure = data["event"].sum(), data["time"].sum()
    return {"rate": failures / exposure, "rate.se": np.sqrt(failures) / exposure}


def ignore_censoring(data: pd.DataFrame) -> dict[str, float]:
    """Treat every time as a failure."""
    rate = 1 / data["time"].mean()
    return {"rate": rate, "rate.se": rate / np.sqrt(len(data))}
