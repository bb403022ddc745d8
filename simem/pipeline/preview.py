"""What a run would do, without writing anything."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from simem.study.run import guard
from simem.study.run.batch import compute
from simem.study.run.schedule import Schedule
from simem.study.spec.plan import Cell, Plan

#: The estimate times this many cells of each design, for about this long each.
TIMED_CELLS, SECONDS = 6, 0.3
#: Starting Snakemake and Dask, and drawing the report.
OVERHEAD = 8.0


def _pace(plan: Plan, cell: Cell) -> tuple[float, str | None]:
    """Seconds a fit, and any error met."""
    began = time.perf_counter()
    first = compute(cell, plan.setting, range(1))[0]  # also loads and compiles
    error = next((found[0].message for found in first if found[0].message), None)
    count, spent = 1, time.perf_counter() - began
    for _ in range(3 * (spent < 30)):
        began = time.perf_counter()
        compute(cell, plan.setting, range(count))
        spent = (time.perf_counter() - began) / count
        if spent * count > SECONDS / 3 or count == cell.replicates:
            break
        count = min(int(SECONDS / spent), 64 * count, cell.replicates)
    return spent / len(cell.arms), error


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def preview(plan: Plan, out: Path, workers: int) -> str:
    schedule = Schedule(out, plan)
    lines, seconds = [], 0.0
    try:
        for design in plan.study.designs:
            queues = [queue for queue in schedule.ready if queue.cell.design == design]
            cells = [cell for cell in plan.cells if cell.design == design]
            fits = sum(cell.replicates * len(cell.arms) for cell in cells)
            lines.append(
                f"{design}: {len(cells):,} cells, {len(cells[0].arms)} methods, {fits:,} fits"
            )
            places = np.unique(
                np.linspace(0, len(queues) - 1, min(len(queues), TIMED_CELLS)).round()
            )
            timed = [
                _pace(plan, replace(queues[int(p)].cell, arms=queues[int(p)].waiting[0][0].arms))
                for p in places
            ]
            left = sum(
                len(part) * len(cell.arms) for queue in queues for cell, part in queue.waiting
            )
            seconds += left * sum(pace for pace, _ in timed) / max(len(timed), 1)
            lines += [
                f"  A trial fit failed: {error}"
                for error in dict.fromkeys(e for _, e in timed if e)
            ]
    finally:
        guard.release()
    lines.append(
        f"Total: {len(plan.cells):,} cells and {schedule.total:,} fits, "
        f"of which {schedule.done:,} are stored."
    )
    if any(plan.precision(cell) for cell in plan.cells):
        lines.append(
            "A precision target may add more: these counts reach only its next checkpoint."
        )
    lines.append(
        f"Estimated time: about {duration(OVERHEAD + seconds / workers)} on {workers} "
        f"worker{'s' * (workers > 1)}, from a short trial."
    )
    return "\n".join(lines)
