"""Feed batches to a Dask cluster, a bounded number at a time."""

import contextlib
import time
import uuid
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from simem.errors import RunError
from simem.study.run.batch import Done, run_batch
from simem.study.run.schedule import Batch, Schedule

#: A batch is given up after its workers have died under it this many times.
MOST_DEATHS = 10
#: A run stops if this many fits, spread over this many cells, are all that it has and all failed.
DOOMED_FITS, DOOMED_CELLS = 32, 16


class _Start:
    """Watches for a run in which everything fails from the first."""

    def __init__(self, schedule: Schedule) -> None:
        self.hopeful, self.cells = schedule.done > 0, min(len(schedule.ready), DOOMED_CELLS)
        self.failed: list[Done] = []

    def note(self, done: Done) -> None:
        self.hopeful |= bool(done.statuses["ok"] + done.statuses["not_converged"])
        if not self.hopeful:
            self.failed.append(done)

    @property
    def doomed(self) -> bool:
        fits = sum(done.statuses.total() for done in self.failed)
        return not self.hopeful and fits >= DOOMED_FITS and len(self.failed) >= self.cells

    def give_up(self) -> None:
        if self.hopeful or not self.failed:
            return
        # These hold only errors, whose cause may lie outside the code, so a rerun must try again.
        for name in (name for done in self.failed for name in done.files):
            Path(name).unlink(missing_ok=True)
        fits = sum(done.statuses.total() for done in self.failed)
        raise RunError(
            f"All of the first {fits} fits failed, so the run stopped.\n{self.failed[0].example}"
        )


def execute(
    client: Any, schedule: Schedule, token: str, tell: Callable[[int, Counter[str]], None]
) -> None:
    """Run the schedule to its end. `tell` gets the worker count and the statuses so far, often."""
    from distributed import KilledWorker, wait

    running: dict[Any, Batch] = {}
    statuses, start = Counter[str](), _Start(schedule)
    workers, looked = 0, -1.0

    def submit(batch: Batch) -> None:
        # A batch that killed its workers is run again with each replicate isolated.
        arguments = (
            str(schedule.out),
            token,
            batch.cell,
            schedule.plan.setting,
            batch.replicates,
            batch.deaths > 0,
        )
        running[client.submit(_Task(arguments), key=f"simem-{uuid.uuid4().hex}")] = batch

    try:
        while True:
            if time.monotonic() > looked + 0.5:
                workers, looked = sum(client.nthreads().values()), time.monotonic()
                tell(workers, statuses)
            while len(running) < 2 * max(workers, 1) and not start.doomed:
                if (batch := schedule.take(max(workers, 1))) is None:
                    break
                submit(batch)
            if not running:
                break
            try:
                finished = wait(list(running), timeout=0.5, return_when="FIRST_COMPLETED").done
            except TimeoutError:
                continue
            for future in finished:
                batch = running.pop(future)
                try:
                    done: Done = future.result()
                except KilledWorker:
                    if batch.deaths >= MOST_DEATHS:
                        raise RunError(
                            f"Workers keep dying in {batch.cell.label}. Give them more memory or "
                            "wall time, then run the same command: finished work is kept."
                        ) from None
                    submit(replace(batch, deaths=batch.deaths + 1))
                    continue
                start.note(done)
                statuses += done.statuses
                schedule.finish(batch, done.seconds)
    finally:
        with contextlib.suppress(Exception):
            client.cancel(list(running))
    start.give_up()
    tell(workers, statuses)


class _Task:
    """Hides the arguments from Dask, which would search them for tasks and rebuild them."""

    def __init__(self, arguments: tuple[Any, ...]) -> None:
        self.arguments = arguments

    def __call__(self) -> Done:
        return run_batch(*self.arguments)
