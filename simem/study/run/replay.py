"""Rerun one replicate in this process."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from simem.study.code.sources import importable
from simem.study.run.replicates import Runner
from simem.study.spec.plan import Cell, Plan


@contextlib.contextmanager
def replay_results(
    plan: Plan, cell: Cell, replicate: int
) -> Iterator[tuple[Any, Callable[[str], Any]]]:
    """The sample, and a function that fits a named method to it. Exceptions pass through."""
    with importable(plan.setting.sources), contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            stack.enter_context(contextlib.chdir(plan.setting.folder))
        runner = Runner(cell, plan.setting.folder)
        data, names = runner.sample(replicate), [arm.name for arm in cell.arms]

        def result(method: str) -> Any:
            (found,) = runner.results(names.index(method), [data], [replicate])
            if isinstance(found, BaseException):
                raise found
            return found

        yield data, result
