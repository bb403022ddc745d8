"""Simulate and fit the replicates of one cell."""

import contextlib
import functools
import gc
import math
import random
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from simem.study import keys
from simem.study.code import adapters
from simem.study.code.faults import is_fault
from simem.study.code.fits import ERROR, Fits, Recorder, describe

if TYPE_CHECKING:
    from simem.study.spec.plan import Cell

#: For a batched estimator, samples are held at once up to so many rows, and so many samples.
ROWS_AT_ONCE, FITS_AT_ONCE = 200_000, 1024
#: A batch ends once its results have this many rows, so that its memory is bounded.
MOST_ROWS = 200_000
#: In place of a method's number in `Runner.slot`: the generator runs, or many fits at once.
DRAWING, MANY = -1, -2


class Request(NamedTuple):
    """Fit `replicates`, for about `seconds`, and make at least one fit."""

    replicates: range
    seconds: float = math.inf
    #: How many replicates each method has already had.
    done: Sequence[int] = ()
    #: The status and message of what is known to end its process, by replicate and method.
    lost: Mapping[tuple[int, int], tuple[int, str]] = {}
    singly: bool = False


class Fault(NamedTuple):
    """The machine failed at this fit, which has no result."""

    replicate: int
    arm: int
    message: str


class _Faulted(Exception):
    pass


class _Drawn(NamedTuple):
    data: Any
    failure: tuple[int, str] | None
    warning: str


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


def _seed_globals(key: str, replicate: int) -> None:
    """Make even code that ignores its `rng` repeatable."""
    seed = keys.seed_of(key, replicate)
    random.seed(seed)
    np.random.seed([(seed >> shift) % 2**32 for shift in range(0, 160, 32)])  # noqa: NPY002


class Runner:
    """`slot` always holds the replicate, the method and the start time of what is running."""

    def __init__(self, cell: "Cell", folder: str, slot: Any = None) -> None:
        self.cell, self.slot = cell, [0.0] * 3 if slot is None else slot
        self.sampler = adapters.sampler(cell.generator, cell.arguments, Path(folder))
        self.fitters = [adapters.fitter(arm.estimator, arm.options) for arm in cell.arms]
        self.own = [adapters.is_own(arm.estimator) for arm in cell.arms]
        self.truths = [functools.cache(functools.partial(self._truth, f)) for f in self.fitters]
        self.chunk = 1

    def _truth(self, fitter: adapters.Fitter, name: str) -> float:
        try:
            value = self.sampler.truth(name, fitter.options)
        except (ValueError, LookupError):  # a user's estimator may use the names differently
            value = None
        return np.nan if value is None else value

    def sample(self, replicate: int) -> Any:
        if adapters.is_own(self.cell.generator):
            _seed_globals(self.cell.key, replicate)
        return self.sampler.sample(keys.stream(self.cell.key, replicate))

    def result(self, arm: int, data: Any, replicate: int) -> Any:
        key = self.cell.arms[arm].key
        if self.own[arm]:
            _seed_globals(key, replicate)
        return self.fitters[arm].fit(data, key, replicate)

    def _begin(self, replicate: int, arm: int) -> float:
        slot, now = self.slot, time.monotonic()
        slot[2], slot[0], slot[1] = now, replicate, arm
        return now

    def _warned(self) -> str:
        """The warnings since the last call. A filter that the user's code set is undone."""
        if warnings.filters != self._filters:
            warnings.resetwarnings()
            warnings.simplefilter("always")
        if not self._caught:
            return ""
        said = dict.fromkeys(f"{item.category.__name__}: {item.message}" for item in self._caught)
        self._caught.clear()
        return "; ".join(said)[:2000]

    def _draw(self, replicate: int) -> _Drawn:
        if lost := self.request.lost.get((replicate, DRAWING)):
            return _Drawn(None, lost, "")
        self._begin(replicate, DRAWING)
        try:
            return _Drawn(self.sample(replicate), None, self._warned())
        except (Exception, SystemExit) as error:
            message = describe(error, "In the generator: ")
            if is_fault(error):
                raise _Faulted(Fault(replicate, DRAWING, message)) from None
            return _Drawn(None, (ERROR, message), self._warned())

    def _fit(self, arm: int, drawn: _Drawn, replicate: int) -> None:
        recorder = self.recorders[arm]
        if failure := drawn.failure or self.request.lost.get((replicate, arm)):
            recorder.fail(*failure)
        else:
            began = self._begin(replicate, arm)
            try:
                recorder.add(self.result(arm, drawn.data, replicate))
            except (Exception, SystemExit) as error:
                if is_fault(error):
                    raise _Faulted(Fault(replicate, arm, describe(error))) from None
                recorder.fail(ERROR, describe(error))
            recorder.seconds += time.monotonic() - began
        if (warning := self._warned()) or drawn.warning:
            recorder.warn("; ".join(filter(None, (drawn.warning, warning))))
        self.next[arm] += 1

    def _fit_many(self, arm: int, drawn: Sequence[_Drawn], part: range) -> None:
        """If anything is amiss nothing is recorded, and the fits are then made one at a time."""
        if any(each.failure or each.warning for each in drawn):
            return
        began, recorder = self._begin(part.start, MANY), Recorder(self.cell.arms[arm].diagnose)
        with contextlib.suppress(Exception), _uncollected():
            samples = [each.data for each in drawn]
            for found in self.fitters[arm].fit_many(samples, self.cell.arms[arm].key, part):
                if isinstance(found, BaseException):
                    recorder.fail(ERROR, describe(found))
                else:
                    recorder.add(found)
        if not self._warned() and recorder.size == len(part):
            recorder.seconds = time.monotonic() - began
            self._close(arm)
            self.recorders[arm], self.next[arm] = recorder, part.stop

    def _close(self, arm: int) -> None:
        if self.recorders[arm].size:
            self.parts[arm].append(self.recorders[arm].finish(self.truths[arm]))
            self.rows += self.recorders[arm].rows
        self.recorders[arm] = Recorder(self.cell.arms[arm].diagnose)

    def _work(self, deadline: float) -> None:
        stop, arms = self.request.replicates.stop, range(len(self.fitters))
        batched = [a for a in arms if self.fitters[a].batched and not self.request.singly]
        most = min(
            max(ROWS_AT_ONCE // getattr(self.sampler, "n", ROWS_AT_ONCE // 100), 1), FITS_AT_ONCE
        )
        while (first := min(self.next)) < stop:
            began, part = time.monotonic(), range(first, min(first + self.chunk, stop))
            drawn = [self._draw(r) for r in part] if batched and len(part) > 1 else []
            for arm in batched if drawn else ():
                if self.next[arm] < part.stop:
                    skip = self.next[arm] - first
                    self._fit_many(arm, drawn[skip:], part[skip:])
            for replicate in range(min(self.next), part.stop):
                sample = drawn[replicate - first] if drawn else self._draw(replicate)
                for arm in arms:
                    if self.next[arm] == replicate:
                        self._fit(arm, sample, replicate)
                        if time.monotonic() > deadline:
                            return
            now, rows = time.monotonic(), self.rows + sum(r.rows for r in self.recorders)
            if now > deadline or rows > MOST_ROWS:
                return
            fitting = int(min(deadline - now, 1.0) * len(part) / max(now - began, 1e-6))
            room = MOST_ROWS * (part.stop - self.request.replicates.start) // max(rows, 1)
            self.chunk = max(min(32 * self.chunk, most, fitting, room), 1)

    def run(self, request: Request) -> tuple[list[list[Fits]], Fault | None]:
        """Each method's next fits, in parts, and the fault that ended the work if one did."""
        self.request, arms, fault = request, self.cell.arms, None
        self.next = [request.replicates.start + n for n in request.done or [0] * len(arms)]
        self.recorders, self.rows = [Recorder(arm.diagnose) for arm in arms], 0
        self.parts: list[list[Fits]] = [[] for _ in arms]
        with warnings.catch_warnings(record=True) as self._caught:
            warnings.resetwarnings()
            warnings.simplefilter("always")
            self._filters = list(warnings.filters)
            try:
                self._work(time.monotonic() + request.seconds)
            except _Faulted as stop:
                fault = stop.args[0]
            self.slot[2] = math.inf
            for arm in range(len(arms)):
                self._close(arm)
        return self.parts, fault
