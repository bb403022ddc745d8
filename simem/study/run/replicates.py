"""Simulate and fit the replicates of one cell."""

import contextlib
import errno
import functools
import gc
import random
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from simem.study import keys
from simem.study.code import adapters as sources
from simem.study.code.fits import Outcome, failure, outcome_of

if TYPE_CHECKING:
    from simem.study.spec.plan import Cell

#: Samples are held at once, for a batched estimator, up to about this many rows.
ROWS_AT_ONCE = 5_000_000


def _attempt(action: Callable[[], Any]) -> tuple[Any, str | None]:
    """The result or the exception, and any warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = action()
        except (Exception, SystemExit) as error:
            if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise  # the machine's fault, not the replicate's
            result = error
    said = dict.fromkeys(f"{item.category.__name__}: {item.message}" for item in caught)
    return result, "; ".join(said)[:2000] or None


@contextlib.contextmanager
def _uncollected() -> Iterator[None]:
    """A batch holds many small objects, which the garbage collector would scan again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


class Runner:
    def __init__(self, cell: "Cell", folder: str) -> None:
        self.cell, self.sampler = (
            cell,
            sources.sampler(cell.generator, cell.arguments, Path(folder)),
        )
        self.fitters = [sources.fitter(arm.estimator, arm.options) for arm in cell.arms]
        self.truth = functools.cache(self._truth)

    def _truth(self, arm: int, name: str) -> float:
        try:
            value = self.sampler.truth(name, self.fitters[arm].options)
        except (ValueError, LookupError):  # a user's estimator may use the names differently
            value = None
        return np.nan if value is None else value

    def _seed_globals(self, target: str, key: str, replicate: int) -> None:
        """Make even code that ignores its `rng` repeatable."""
        if sources.is_own(target):
            seed = keys.seed_of(key, replicate)
            random.seed(seed)
            np.random.seed([(seed >> shift) % 2**32 for shift in range(0, 160, 32)])  # noqa: NPY002

    def sample(self, replicate: int) -> Any:
        self._seed_globals(self.cell.generator, self.cell.key, replicate)
        return self.sampler.sample(keys.stream(self.cell.key, replicate))

    def results(self, arm: int, samples: Sequence[Any], replicates: Sequence[int]) -> list[Any]:
        chosen = self.cell.arms[arm]
        self._seed_globals(chosen.estimator, chosen.key, replicates[0])
        return self.fitters[arm].fit(samples, chosen.key, replicates)

    def _outcomes(
        self, arm: int, samples: Sequence[Any], replicates: Sequence[int]
    ) -> list[Outcome]:
        return [
            outcome_of(r, self.cell.arms[arm].diagnose)
            for r in self.results(arm, samples, replicates)
        ]

    def draw(self, replicate: int) -> tuple[Any, str | None]:
        return _attempt(lambda: self.sample(replicate))

    def fit_one(self, arm: int, drawn: tuple[Any, str | None], replicate: int) -> Outcome:
        data, earlier = drawn
        if isinstance(data, BaseException):
            return failure(data, "In the generator: ")._replace(warning=earlier)
        found, warning = _attempt(lambda: self._outcomes(arm, [data], [replicate])[0])
        outcome: Outcome = failure(found) if isinstance(found, BaseException) else found
        return outcome._replace(warning="; ".join(filter(None, (earlier, warning))) or None)

    def _fit_many(
        self, arm: int, drawn: list[tuple[Any, str | None]], replicates: range
    ) -> list[Outcome]:
        if self.fitters[arm].batched and not any(
            w or isinstance(d, BaseException) for d, w in drawn
        ):
            with _uncollected():
                found, warning = _attempt(
                    lambda: self._outcomes(arm, [d for d, _ in drawn], replicates)
                )
            if not warning and not isinstance(found, BaseException):
                return list(found)
        return [self.fit_one(arm, item, replicate) for item, replicate in zip(drawn, replicates)]

    def run(self, replicates: range) -> list[list[Outcome]]:
        """For each method, an outcome a replicate."""
        outcomes: list[list[Outcome]] = [[] for _ in self.fitters]
        size = max(ROWS_AT_ONCE // getattr(self.sampler, "n", ROWS_AT_ONCE // 100), 1)
        for first in range(0, len(replicates), size):
            part = replicates[first : first + size]
            drawn = [self.draw(replicate) for replicate in part]
            for arm, found in enumerate(outcomes):
                found += self._fit_many(arm, drawn, part)
            del drawn  # before the next part is drawn
        return outcomes
