"""Performance measures and their Monte Carlo standard errors (Morris, White and Crowther 2019)."""

import math
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from simem.arrays import Floats

COUNTS = (
    "n_ok",
    "n_failed",
    "n_not_converged",
    "n_error",
    "n_timeout",
    "n_crashed",
    "n_warned",
    "n_incomplete",
    "n_missing",
    "n_no_se",
    "n_no_interval",
    "n_no_p",
    "n_intervals",
)
MEASURES = (
    *(
        "truth",
        "mean",
        "sd",
        "variance",
        "bias",
        "relative_bias",
        "mse",
        "rmse",
        "model_se",
        "model_se_error",
    ),
    *("coverage", "coverage_all", "coverage_debiased", "width", "rejection_rate"),
    *("relative_precision", "relative_mse", "convergence_rate", *COUNTS),
)
Row = tuple[str, float, float]


class Moments:
    """Running means and covariances of a few quantities, over replicates that have them all."""

    def __init__(self) -> None:
        self.n, self.mean, self.sums = 0, np.full(2, np.nan), np.zeros((2, 2))

    def add(self, *quantities: Floats) -> None:
        values = np.array(quantities, dtype=float)
        values = values[:, np.isfinite(values).all(axis=0)]
        if not (size := values.shape[1]):
            return
        mean = values.mean(axis=1)
        centred = values - mean[:, None]
        sums = (centred[:, None] * centred).sum(axis=2)
        if self.n:  # the update of Chan, Golub and LeVeque, which does not cancel
            shift, total = mean - self.mean, self.n + size
            sums += self.sums + np.outer(shift, shift) * (self.n * size / total)
            mean = self.mean + shift * (size / total)
        self.n, self.mean, self.sums = self.n + size, mean, sums

    @property
    def covariance(self) -> Floats:
        return self.sums / (self.n - 1) if self.n > 1 else self.sums * np.nan

    def average(self) -> tuple[float, float]:
        return self.mean[0], np.sqrt(self.covariance[0, 0] / max(self.n, 1))

    def share(self) -> tuple[float, float]:
        return self.mean[0], np.sqrt(self.mean[0] * (1 - self.mean[0]) / max(self.n, 1))


def _flag(condition: Floats, defined: Floats) -> Floats:
    return np.where(defined, condition, np.nan)


class Performance:
    """One parameter of one method. `add` sees every block, and then `add_again` does."""

    def __init__(self, truth: float, level: float) -> None:
        self.truth, self.alpha = truth, round(1 - level, 12)
        self.of: dict[str, Moments] = defaultdict(Moments)

    def add(self, values: Floats, reference: Floats | None) -> None:
        estimate, se, lower, upper, p = values
        of, bounded = self.of, ~np.isnan(lower + 0 * np.sign(upper))
        of["estimate"].add(estimate)
        if not math.isnan(self.truth):
            of["squared"].add((estimate - self.truth) ** 2)
        if reference is not None:
            of["paired"].add(estimate, reference[0])
            of["paired squares"].add((estimate - self.truth) ** 2, (reference[0] - self.truth) ** 2)
        if np.isnan(values[1:]).all():
            return
        of["se"].add(se**2)
        of["width"].add(upper - lower)
        of["p"].add(_flag(p <= self.alpha, ~np.isnan(p)))
        of["excludes zero"].add(_flag((lower > 0) | (upper < 0), bounded))
        of["covers"].add(
            _flag((lower <= self.truth) & (self.truth <= upper), bounded & ~np.isnan(self.truth))
        )

    def add_again(self, values: Floats) -> None:
        """What needs the mean of all the replicates."""
        estimate, _, lower, upper, _ = values
        mean = self.of["estimate"].mean[0]
        self.of["deviation"].add((estimate - mean) ** 2)
        if self.of["excludes zero"].n:
            self.of["covers mean"].add(
                _flag((lower <= mean) & (mean <= upper), ~np.isnan(lower + 0 * np.sign(upper)))
            )

    def _accuracy(self) -> Iterator[Row]:
        estimate, n = self.of["estimate"], self.of["estimate"].n
        mean, error = estimate.average()
        variance = estimate.covariance[0, 0]
        yield "truth", self.truth, np.nan
        yield "mean", mean, error
        yield "sd", np.sqrt(variance), np.sqrt(variance / (2 * max(n - 1, 1)))
        yield "variance", variance, self.of["deviation"].average()[1] * n / max(n - 1, 1)
        yield "bias", mean - self.truth, error
        if self.truth:
            yield "relative_bias", mean / self.truth - 1, error / abs(self.truth)
        yield from squared_error(self.of["squared"], self.of["paired squares"])
        (ours, both), (_, theirs) = self.of["paired"].covariance
        if ours > 0 and theirs > 0:
            ratio, apart = theirs / ours, max(1 - both**2 / (ours * theirs), 0)
            yield (
                "relative_precision",
                100 * (ratio - 1),
                200 * ratio * np.sqrt(apart / (self.of["paired"].n - 1)),
            )

    def _inference(self, fitted: int) -> Iterator[Row]:
        of, estimate = self.of, self.of["estimate"]
        variance, error = of["se"].average()
        yield "model_se", np.sqrt(variance), error / (2 * np.sqrt(variance))
        if estimate.covariance[0, 0] > 0:
            ratio = np.sqrt(variance / estimate.covariance[0, 0])
            spread = np.sqrt((error / (2 * variance)) ** 2 + 1 / (2 * (estimate.n - 1)))
            yield "model_se_error", 100 * (ratio - 1), 100 * ratio * spread
        yield "coverage", *of["covers"].share()
        overall = of["covers"].mean[0] * of["covers"].n / max(fitted, 1)
        yield "coverage_all", overall, np.sqrt(overall * (1 - overall) / max(fitted, 1))
        yield "coverage_debiased", *of["covers mean"].share()
        yield "width", *of["width"].average()
        yield "rejection_rate", *of["p" if of["p"].n else "excludes zero"].share()
        if of["excludes zero"].n:
            yield "n_intervals", of["excludes zero"].n, np.nan

    def rows(self, fitted: int) -> list[Row]:
        """The measures that exist. `fitted` counts the replicates that are ok."""
        found = [*self._accuracy(), *self._inference(fitted)]
        return [row for row in found if not math.isnan(row[1])]


def squared_error(own: Moments, paired: Moments) -> Iterator[Row]:
    """MSE, RMSE, and the MSE as a multiple of the reference method's on the same replicates."""
    mse, error = own.average()
    yield "mse", mse, error
    yield "rmse", np.sqrt(mse), error / (2 * np.sqrt(mse)) if mse else 0.0
    if paired.mean[1] > 0:
        ratio = paired.mean[0] / paired.mean[1]
        slope = np.array([1, -ratio]) / paired.mean[1]
        yield (
            "relative_mse",
            ratio,
            np.sqrt(np.maximum((np.outer(slope, slope) * paired.covariance).sum(), 0) / paired.n),
        )
