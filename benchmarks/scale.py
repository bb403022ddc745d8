"""Ten million fits, and the rates from which larger clusters are estimated."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.pipeline import CHEAP, growth, run, write_study
from benchmarks.timing import Row, measured
from simem.pipeline.prepare import resolve
from simem.study.run import clusters, schedule
from simem.study.run.execute import execute

TASKS = 2000


def _tasks_a_second(folder: Path) -> float:
    """Batches of one fit each, so that the time is the scheduler's and the store's."""
    plan = resolve(write_study(folder, CHEAP, TASKS), None, None)
    schedule.FIRST_BATCH = schedule.MOST_REPLICATES = 1
    (folder / "token").touch()
    with clusters.local(2) as connection:
        for name in ("warm", "timed"):
            (folder / name).mkdir()
            began, batches = time.perf_counter(), schedule.Schedule(folder / name, plan)
            execute(connection, batches, "../token", lambda *progress: None)
        return TASKS / (time.perf_counter() - began)


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        yield measured("Tasks a second", "one fit each, two workers", _tasks_a_second(Path(name)))
        small, large = (run(write_study(Path(name), CHEAP, n, 5), 2) for n in (200_000, 2_000_000))
    yield from growth(small, large, "A million fits by five methods, then ten million")
    yield measured("Bytes a fit", f"10 parameters, {large.shards:,} shards", large.size / 10**7)
