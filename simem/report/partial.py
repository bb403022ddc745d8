"""Summarise a run that has not finished."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from simem.errors import InputError
from simem.study.measures.summary import CellMeasures
from simem.study.measures.tables import SUMMARY, Labeller
from simem.study.spec.plan import Cell, Plan
from simem.study.store import shards

T = TypeVar("T")


def settled(read: Callable[[], T]) -> T:
    """A run may merge shards between their listing and their reading."""
    for _ in range(10):
        try:
            return read()
        except FileNotFoundError:
            continue
    return read()


def _reached(out: Path, plan: Plan, cell: Cell) -> int:
    """Only replicates before the first gap count, so that quick fits are not favoured."""
    most = target.max if (target := plan.precision(cell)) else cell.replicates
    gaps = (shards.gaps(shards.shards(out, a.unit), range(a.share(most))) for a in cell.arms)
    return min((gap.start for own in gaps for gap in own), default=most)


def so_far(out: Path, plan: Plan) -> tuple[Any, dict[str, int]]:
    """The summary as an Arrow table, and each cell's replicates in it."""
    counts, rows = {}, list[Any]()
    for place, cell in enumerate(plan.cells):
        if count := _reached(out, plan, cell):
            counts[cell.id] = count
            found = settled(lambda: CellMeasures(out, plan, cell, count).rows())  # noqa: B023
            rows += [(place, row) for row in found]
    if not rows:
        raise InputError(f"The run in {out} has stored no whole replicate yet. Try again later.")
    return Labeller(plan).table(SUMMARY, rows), counts
