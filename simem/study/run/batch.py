"""The task that a Dask worker runs: fit a range of one cell's replicates and write the shards."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from simem.errors import RunError
from simem.study.code import package as fingerprint
from simem.study.spec.plan import Arm, Cell, Setting
from simem.study.store import shards as store

if TYPE_CHECKING:
    from simem.study.code.fits import Outcome

#: Warnings are caught through global state, so one worker's threads take turns.
_turn = threading.Lock()


class Done(NamedTuple):
    seconds: float
    statuses: Counter[str]
    example: str  # the first failure, if there was one
    files: list[str]


def encode(
    cell: Cell,
    arm: Arm,
    replicates: range,
    outcomes: Sequence["Outcome"],
    truth: Callable[[str], float],
) -> bytes:
    """A long table: a row for each parameter of each replicate, or one row if it has none."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    from simem.study.code.fits import COLUMNS

    blank = np.full((len(COLUMNS), 1), np.nan)
    names = [name for outcome in outcomes for name in outcome.names or (None,)]
    owner = np.repeat(np.arange(len(outcomes)), [len(outcome.names) or 1 for outcome in outcomes])
    values = np.hstack([outcome.values if outcome.names else blank for outcome in outcomes])
    parameter = pa.array(names, pa.string())
    distinct = parameter.dictionary_encode()
    known = pa.array(
        [truth(name) for name in distinct.dictionary.to_pylist()], pa.float64(), from_pandas=True
    )

    def each(field: str, kind: pa.DataType) -> pa.Array:
        found = [getattr(outcome, field) for outcome in outcomes]
        if kind == pa.string():  # text that is not valid Unicode cannot be stored
            found = [text and text.encode(errors="replace").decode() for text in found]
        return pa.array(found, kind, from_pandas=True).take(owner)

    table = pa.table(
        {
            **{
                k: pa.repeat(v, len(owner))
                for k, v in (("design", cell.design), ("cell", cell.id), ("method", arm.name))
            },
            "replicate": owner + replicates.start,
            "status": each("status", pa.string()),
            "parameter": parameter,
            **{name: pa.array(row, from_pandas=True) for name, row in zip(COLUMNS, values)},
            "truth": known.take(distinct.indices),
            **{field: each(field, pa.float64()) for field in ("loglik", "iterations")},
            **{field: each(field, pa.string()) for field in ("message", "warning")},
        }
    )
    sink = pa.BufferOutputStream()
    plain = [name for name in table.column_names if name not in COLUMNS]
    pq.write_table(table, sink, use_dictionary=plain, write_statistics=False, store_schema=False)
    return bytes(sink.getvalue())


def needs_guard(cell: Cell, setting: Setting) -> bool:
    targets = (cell.generator, *(arm.estimator for arm in cell.arms))
    return setting.time_limit is not None or any(":" in target for target in targets)


def compute(
    cell: Cell, setting: Setting, replicates: range, guarded: bool = False
) -> tuple[list[list["Outcome"]], Callable[[int, str], float]]:
    """Each method's outcomes, and the true value for a method and a parameter."""
    if guarded or needs_guard(cell, setting):
        from simem.study.run.guard import run_guarded

        outcomes, truths = run_guarded(cell, setting, replicates)
        return outcomes, lambda arm, name: truths[arm][name]
    from simem.study.run.replicates import Runner

    with _turn:
        runner = Runner(cell, setting.folder)
        return runner.run(replicates), runner.truth


def run_batch(
    out: str, token: str, cell: Cell, setting: Setting, replicates: range, guarded: bool
) -> Done:
    fingerprint.require_same(setting.code)
    if not (Path(out) / token).exists():
        raise RunError(
            f"A worker cannot see {out}. Put the results on a folder that all the workers share."
        )
    began = time.perf_counter()
    outcomes, truth = compute(cell, setting, replicates, guarded)
    files, example = [], ""
    for place, (arm, found) in enumerate(zip(cell.arms, outcomes)):
        content = encode(cell, arm, replicates, found, lambda name, place=place: truth(place, name))  # type: ignore[misc]
        files.append(str(store.write_shard(Path(out), arm.unit, replicates, content)))
        for replicate, outcome in zip(replicates, found):
            if outcome.message and not example:
                example = (
                    f"Method '{arm.name}' in {cell.label}: {outcome.message}\nSee it happen with: "
                    f"simem replay '{out}' --cell {cell.id} --replicate {replicate}"
                )
    statuses = Counter(outcome.status for found in outcomes for outcome in found)
    return Done(time.perf_counter() - began, statuses, example, files)
