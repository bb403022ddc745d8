"""Plain EM beside C, and the global search beside plain EM."""

import ctypes
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks import cells
from benchmarks.timing import BUILD, Row, agree, built, medians, ratio
from simem.arrays import Floats
from simem.likelihood.counts.layout import tally
from simem.likelihood.counts.structure import plain_em
from simem.models.piecewise.fit import solve

#: The places in simem's coordinates of the C code's parameters.
SHARED = [0, 1, 2, 3, 4, 5, 7, 9]
REPLICATES, BY_RECORD, SEARCHED = 10_000, 100, 2000


def _c(function: str, starts: Floats, *inputs: Any) -> tuple[Floats, Floats]:
    thetas, iterations = starts.copy(), np.zeros(len(starts), dtype=np.int64)
    arguments = [
        ctypes.c_long(item) if isinstance(item, int) else ctypes.c_void_p(item.ctypes.data)
        for item in (len(starts), *inputs, thetas, iterations)
    ]
    getattr(ctypes.CDLL(str(BUILD / "two_causes")), function)(*arguments)
    return thetas, iterations


def rows() -> Iterator[Row]:
    built("two_causes.c", "-shared", "-fPIC")
    data, edges = cells.samples(cells.HARDEST, REPLICATES), np.array([0.0, 5, 10])
    problems = cells.problems(cells.HARDEST, data)
    starts = [problem.start() for problem in problems]
    tables, exposure = map(np.array, zip(*(tally(sample, edges) for sample in data)))
    counts, flat = tables.sum(axis=3), np.array(starts)[:, SHARED].copy()

    points = plain_em(problems, starts)
    ours, made = np.array([p.theta[SHARED] for p in points]), sum(p.iterations for p in points)
    thetas, iterations = _c("on_counts", flat, counts, exposure)
    agree(np.abs(ours - thetas).max() < 1e-6 and abs(iterations.sum() / made - 1) < 1e-4, "EM")
    times = medians(
        lambda: plain_em(problems, starts), lambda: _c("on_counts", flat, counts, exposure)
    )
    yield ratio("Plain EM, 10,000 replicates of the hardest cell", "C, on counts", *times)

    interval = np.array([edges[1:].searchsorted(sample.time) for sample in data[:BY_RECORD]])
    finding = np.array([sample.group for sample in data[:BY_RECORD]])
    inputs = "on_records", flat[:BY_RECORD], 1000, interval, finding, exposure
    thetas, iterations = _c(*inputs)
    agree(np.abs(ours[:BY_RECORD] - thetas).max() < 1e-6, "EM by record")
    whole, part = medians(
        lambda: plain_em(cells.problems(cells.HARDEST, data), starts), lambda: _c(*inputs), rounds=3
    )
    each = whole / made, part / iterations.sum()
    yield ratio("The same from the records, an iteration", "C, by record", *each)

    few = problems[:SEARCHED]
    pairs = [(problem, start) for problem in few for start in problem.starts()]
    repeated, starts = map(list, zip(*pairs))
    best = (
        np.array([p.loglik for p in plain_em(repeated, starts)]).reshape(len(few), -1).max(axis=1)
    )
    found = np.array([landscape.estimate.loglik for landscape in solve(few, {})])
    agree((found < best - 1e-6).mean() <= 0.001, "the highest maximum")
    searched, iterated = medians(lambda: solve(few, {}), lambda: plain_em(repeated, starts))
    each = searched / len(few), iterated / len(few)
    yield ratio("Global search, a sample of that cell", "simem's EM, same starts", *each)
