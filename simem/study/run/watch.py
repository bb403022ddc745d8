"""Decide when a run can make no progress, and must stop and say why."""

import time
from collections.abc import Mapping

from simem.errors import RunError
from simem.study.run.batch import Done
from simem.study.run.link import Worker
from simem.study.run.schedule import Schedule
from simem.study.store.shards import Shard

KEPT = "then run the same command: finished work is kept."
#: A run stops if this many fits, spread over this many cells, are all that it has and all failed.
DOOMED_FITS, DOOMED_CELLS = 32, 16
#: It stops if all its workers are replaced so many times over, with no fit stored.
GENERATIONS = 4
#: It stops after so many seconds in which every worker is paused.
PAUSED = 30


class Start:
    """Watches for a run in which everything fails from the first."""

    def __init__(self, schedule: Schedule) -> None:
        self.hopeful, self.cells = schedule.done > 0, min(len(schedule.ready), DOOMED_CELLS)
        self.failed: list[Done] = []
        self.files: list[Shard] = []

    def note(self, done: Done, files: list[Shard]) -> None:
        self.hopeful |= bool(done.statuses["ok"] + done.statuses["not_converged"])
        if files and not self.hopeful:
            self.failed.append(done)
            self.files += files

    @property
    def doomed(self) -> bool:
        fits = sum(done.statuses.total() for done in self.failed)
        return not self.hopeful and fits >= DOOMED_FITS and len(self.failed) >= self.cells

    def give_up(self) -> None:
        if self.hopeful or not self.failed:
            return
        # These hold only errors, whose cause may lie outside the code, so a rerun must try again.
        for shard in self.files:
            shard.path.unlink(missing_ok=True)
        fits = sum(done.statuses.total() for done in self.failed)
        raise RunError(
            f"All of the first {fits} fits failed, so the run stopped.\n{self.failed[0].example}"
        )


class Workforce:
    """`wait` is how many seconds there may be no worker, or None for as long as it takes."""

    def __init__(self, wait: float | None) -> None:
        self.wait, self.workers = wait, dict[str, Worker]()
        self.peak = self.departed = 0
        self.staffed = self.working = time.monotonic()

    @property
    def threads(self) -> int:
        return sum(worker.threads for worker in self.workers.values() if not worker.paused)

    def progress(self) -> None:
        self.departed, self.peak, self.working = 0, len(self.workers), time.monotonic()

    def look(self, workers: Mapping[str, Worker]) -> None:
        self.departed += len(self.workers.keys() - workers.keys())
        self.workers, self.peak, now = dict(workers), max(self.peak, len(workers)), time.monotonic()
        self.staffed = now if workers else self.staffed
        self.working = now if self.threads or not workers else self.working
        if self.departed >= GENERATIONS * max(self.peak, 1):
            raise RunError(
                f"{self.departed} workers in a row ended before they stored a fit. One fit may "
                f"need more than a job's wall time or a worker's memory. Give them more, {KEPT}"
            )
        if now > self.working + PAUSED:
            raise RunError(
                "Dask has paused every worker for lack of memory: one holds "
                f"{next(iter(workers.values())).memory}. Give each worker more memory, {KEPT}"
            )
        if self.wait is not None and now > self.staffed + self.wait:
            raise RunError(
                f"The scheduler has had no worker for {self.wait:g} s. "
                f"Start some, or raise --wait, {KEPT}"
            )
