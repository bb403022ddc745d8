"""Decide which replicates to run next, and in how large a batch."""

import itertools
from collections import deque
from dataclasses import dataclass, field, replace
from pathlib import Path

from simem.study.spec.plan import Cell, Plan
from simem.study.store import shards as store

FIRST_BATCH, MOST_REPLICATES = 4, 5000
#: Batches aim at this length, which is also the most work that an interruption costs a worker.
SECONDS = 4.0
#: With many workers batches lengthen, so that the scheduler sees about this many a second.
TASKS_A_SECOND = 50


@dataclass(eq=False)
class Queue:
    """One cell's missing replicates, as ranges with the methods that lack them."""

    cell: Cell
    goal: int
    waiting: deque[tuple[Cell, range]] = field(default_factory=deque)
    running: int = 0
    size: int = FIRST_BATCH
    pace: float | None = None  # seconds a replicate

    @property
    def left(self) -> int:
        return sum(len(replicates) for _, replicates in self.waiting)


@dataclass(frozen=True, eq=False)
class Batch:
    queue: Queue
    cell: Cell  # with only the methods to run
    replicates: range
    deaths: int = 0


class Schedule:
    """Each of `parts` takes a slice of every cell, or whole cells under a precision target."""

    def __init__(self, out: Path, plan: Plan, part: int = 0, parts: int = 1) -> None:
        self.out, self.plan, self.total, self.done = out, plan, 0, 0
        self.ready: deque[Queue] = deque()
        for place, cell in enumerate(plan.cells):
            count = cell.replicates
            if plan.precision(cell) is None and count >= parts:
                self._add(
                    Queue(cell, count), range(count * part // parts, count * (part + 1) // parts)
                )
            elif place % parts == part:
                self._add(Queue(cell, count), range(count))

    def _add(self, queue: Queue, wanted: range) -> None:
        arms = queue.cell.arms
        gaps = [list(store.gaps(store.shards(self.out, arm.unit), wanted)) for arm in arms]
        ends = sorted({end for own in gaps for gap in own for end in (gap.start, gap.stop)})
        for start, stop in itertools.pairwise(ends):
            lacking = [arm for arm, own in zip(arms, gaps) if any(start in gap for gap in own)]
            if lacking:
                queue.waiting.append((replace(queue.cell, arms=lacking), range(start, stop)))
        self.total += len(wanted) * len(arms)
        self.done += len(wanted) * len(arms) - sum(len(gap) for own in gaps for gap in own)
        if queue.waiting:
            self.ready.append(queue)
        else:
            self._extend(queue)

    def _extend(self, queue: Queue) -> None:
        if self.plan.precision(queue.cell):
            from simem.study.measures.precision import wanted_replicates

            before = queue.goal
            queue.goal, stored = wanted_replicates(self.out, self.plan, queue.cell, before)
            if not stored:
                self._add(queue, range(before, queue.goal))

    def take(self, workers: int) -> Batch | None:
        """The cells take turns, so an early look at the results sees all of them."""
        if not self.ready:
            return None
        queue = self.ready.popleft()
        size = queue.size
        if queue.pace is not None:
            seconds = max(SECONDS, workers / TASKS_A_SECOND)
            if len(self.ready) < 2 * workers:  # near the end, shorter batches keep all workers busy
                left = sum(q.left * (q.pace or 0) for q in (queue, *self.ready))
                seconds = min(seconds, max(left / workers, seconds / 4))
            size = max(min(int(seconds / queue.pace), size), 1)
        cell, replicates = queue.waiting.popleft()
        if len(replicates) > size:
            queue.waiting.appendleft((cell, replicates[size:]))
        if queue.waiting:
            self.ready.append(queue)
        queue.running += 1
        return Batch(queue, cell, replicates[:size])

    def finish(self, batch: Batch, seconds: float) -> None:
        queue, count = batch.queue, len(batch.replicates)
        queue.running, queue.pace = queue.running - 1, max(seconds, 1e-4) / count
        queue.size = min(max(queue.size, 64 * count), MOST_REPLICATES)
        self.done += count * len(batch.cell.arms)
        if not queue.waiting and not queue.running:
            self._extend(queue)
