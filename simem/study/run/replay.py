"""Rerun one replicate in this process."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from simem.study.code.sources import importable
from simem.study.run.batch import bench
from simem.study.run.replicates import Runner
from simem.study.spec.plan import Cell, Plan


@contextlib.contextmanager
def replaying(out: Path, plan: Plan, cell: Cell, replicate: int) -> Iterator[tuple[Any, Runner]]:
    """The sample, and the runner that fits methods to it. Exceptions pass through."""
    with (
        bench(out, plan.setting) as place,
        importable(place.setting.sources, Path(place.setting.folder)),
    ):
        runner = Runner(cell, place.setting.folder)
        yield runner.sample(replicate), runner
