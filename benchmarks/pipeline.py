"""Whole studies, through the command. Each is run once, since it takes up to minutes."""

import multiprocessing
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
import yaml

import simem
from benchmarks import cells
from benchmarks.timing import Row, agree, measured, shown
from simem.models.piecewise.fit import fit_batch
from simem.pipeline.prepare import resolve
from simem.simulation.piecewise import PiecewiseGenerator
from simem.study.keys import stream

EM = {"cuts": [5, 10], "solver": "em", "se": "none"}
CHEAP = cells.thesis_cell("non-proportional", 40) | {"stage2": 0.5}
PARAMETER, CHUNK = "mask[1|2,1]", 5000


class Run(NamedTuple):
    seconds: float
    together: float  # peak megabytes of all the processes
    largest: float  # and of any one
    mean: float
    shards: int
    size: int


def write_study(folder: Path, cell: Mapping[str, Any], replicates: int, count: int = 1) -> Path:
    methods = {f"em {number}": {"estimator": "piecewise", **EM} for number in range(count)}
    design = {"generator": "piecewise", "fixed": dict(cell), "methods": methods}
    study = {"name": "timed", "seed": 1, "replicates": replicates, "designs": {"cell": design}}
    (folder / "study.yaml").write_text(yaml.safe_dump(study))
    return folder / "study.yaml"


def run(study: Path | str, workers: int) -> Run:
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "simem", "run", study, "--out", out, "--workers"]
        began, together, largest = time.perf_counter(), 0, 0
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        process = psutil.Popen([*command, str(workers)], **quiet)
        while process.poll() is None:
            with suppress(psutil.Error):
                sizes = [p.memory_info().rss for p in (process, *process.children(recursive=True))]
                together, largest = max(together, sum(sizes)), max(largest, *sizes)
            time.sleep(0.3)
        seconds, files = time.perf_counter() - began, list(Path(out).glob("fits/*/*.parquet"))
        rows = simem.load_results(out).summary.query("parameter == @PARAMETER & measure == 'mean'")
        size = sum(path.stat().st_size for path in files)
        return Run(seconds, together / 1e6, largest / 1e6, rows["value"].iloc[0], len(files), size)


def _bare(task: tuple[str, range]) -> list[float]:
    generator = PiecewiseGenerator(**cells.HARDEST)
    samples = [generator.sample(stream(task[0], replicate)) for replicate in task[1]]
    fits = fit_batch(samples, EM, [{}] * len(samples))
    return [fit[PARAMETER] for fit in fits if isinstance(fit, simem.Fit) and fit.converged]


def _in_a_pool(key: str, replicates: int) -> tuple[float, float]:
    tasks = [(key, range(first, first + CHUNK)) for first in range(0, replicates, CHUNK)]
    began = time.perf_counter()
    with multiprocessing.get_context("fork").Pool(2) as pool:
        values = np.concatenate(pool.map(_bare, tasks, 1))
    return time.perf_counter() - began, values.mean()


def growth(small: Run, large: Run, what: str) -> Iterator[Row]:
    detail = f"{shown(small.seconds)}, then {shown(large.seconds)}"
    yield measured(f"{what}: time", detail, large.seconds / small.seconds, most=11)
    detail = f"{small.together:,.0f} MB, then {large.together:,.0f} MB"
    yield measured(f"{what}: peak memory", detail, large.together / small.together, most=1.3)


def rows() -> Iterator[Row]:
    run("thesis", 2)  # compiles
    thesis = run("thesis", 2)
    yield measured(
        "The thesis on two workers", shown(thesis.seconds), thesis.seconds, 30, unit=" s"
    )
    yield measured("Its largest process", "", thesis.largest, most=1000, unit=" MB")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        key = resolve(write_study(folder, cells.HARDEST, 1), None, None).cells[0].key
        _bare((key, range(2)))  # the pool is forked with its kernels loaded
        replicates = 2 * CHUNK * round(60 * 2 / _in_a_pool(key, 4 * CHUNK)[0])
        pool, mean = _in_a_pool(key, replicates)
        two, one = (run(write_study(folder, cells.HARDEST, replicates), w) for w in (2, 1))
        agree(one.mean == two.mean and abs(two.mean - mean) < 1e-12, "the mean estimate")
        detail = f"{replicates:,} fits: {shown(two.seconds)} against {shown(pool)}"
        yield measured("A study against a bare process pool", detail, two.seconds / pool, most=1.25)
        detail = f"{shown(two.seconds)} against {shown(one.seconds)}"
        yield measured("Two workers against one", detail, one.seconds / two.seconds, least=1.8)
        runs = [run(write_study(folder, CHEAP, count), 2) for count in (10**5, 10**6)]
        yield from growth(*runs, "100,000 cheap fits, then a million")
