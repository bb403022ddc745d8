"""Reduce the shards to the summary, a cell and a block at a time."""

import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np
import pyarrow as pa

from simem.errors import InputError
from simem.study.measures.performance import Performance, Row
from simem.study.measures.pooling import Pooled
from simem.study.spec.plan import Arm, Cell, Plan
from simem.study.store.blocks import BLOCK, STATUSES, Block, blocks

#: The parameter under which a method's counts of failures stand.
ALL = "all"
MAX_PARAMETERS = 20_000


def cell_blocks(out: Path, plan: Plan, cell: Cell, arm: Arm, replicates: int) -> Iterator[Block]:
    """Blocks with the study's true values, and Wald limits where a method gave only errors."""
    z = NormalDist().inv_cdf(0.5 + plan.study.level / 2)
    for block in blocks(out, arm.unit, replicates):
        block.truth.update(
            {name: value for name, value in cell.truth.items() if name in block.values}
        )
        for estimate, se, lower, upper, _ in block.values.values():
            absent = np.isnan(lower) & np.isnan(upper)
            lower[absent], upper[absent] = (estimate - z * se)[absent], (estimate + z * se)[absent]
        yield block


def _method_rows(
    arm: Arm, read: Any, reference: Arm, plan: Plan, cell: Cell
) -> Iterator[tuple[str, Row]]:
    found: dict[str, Performance] = {}
    pools = {name: Pooled(pool) for name, pool in plan.study.designs[cell.design].pooled.items()}
    statuses, warned = np.zeros(len(STATUSES), dtype=int), 0
    others = None if arm is reference else iter(read(reference))
    for block in read(arm):
        other = next(others) if others else None
        statuses, warned = (
            statuses + np.bincount(block.status, minlength=len(STATUSES)),
            warned + block.warned.sum(),
        )
        for name, values in block.values.items():
            if name not in found:
                found[name] = Performance(block.truth.get(name, np.nan), plan.study.level)
            found[name].add(values, other.values.get(name) if other else None)
        for pool in pools.values():
            pool.add(block, other)
        if len(found) > MAX_PARAMETERS:
            raise InputError(
                f"Method '{arm.name}' gives over {MAX_PARAMETERS:,} different parameters. "
                "If they are the steps of a curve, fix the times with the 'at' option."
            )
    for block in read(arm):
        for name, values in block.values.items():
            found[name].add_again(values)
    total, ok = int(statuses.sum()), int(statuses[0])
    rate = ("convergence_rate", ok / total, math.sqrt(ok * (total - ok) / total**3))
    counts = [("n_ok", ok, np.nan), ("n_failed", total - ok, np.nan), rate]
    for name, measured in (*found.items(), *pools.items()):
        rows = measured.rows(ok)  # type: ignore[attr-defined]
        yield from ((name, row) for row in (rows and [*rows, *counts]))
    kinds = [(f"n_{status}", count, np.nan) for status, count in zip(STATUSES[1:], statuses[1:])]
    yield from ((ALL, row) for row in (*counts, *kinds, ("n_warned", warned, np.nan)))


def summarise_cell(
    out: Path, plan: Plan, cell: Cell, replicates: int
) -> list[tuple[str, str, str, float, float]]:
    """Rows of method, parameter, measure, value and Monte Carlo standard error."""
    kept: dict[str, list[Block]] = {}

    def read(arm: Arm) -> Iterable[Block]:
        if replicates > BLOCK:
            return cell_blocks(out, plan, cell, arm, replicates)
        if arm.name not in kept:
            kept[arm.name] = list(cell_blocks(out, plan, cell, arm, replicates))
        return kept[arm.name]

    wanted = plan.study.designs[cell.design].reference
    reference = next((arm for arm in cell.arms if arm.name == wanted), cell.arms[0])
    with np.errstate(all="ignore"):
        return [
            (arm.name, name, measure, float(value), float(error))
            for arm in cell.arms
            for name, (measure, value, error) in _method_rows(arm, read, reference, plan, cell)
        ]


def factor_columns(plan: Plan) -> dict[str, pa.Array]:
    """A column a factor, with an entry a cell: numbers if all its levels are, or else text."""
    columns = {}
    for name in plan.factors:
        levels = [cell.factors.get(name) for cell in plan.cells]
        kinds = {type(level) for level in levels if level is not None}
        if not (kinds <= {int, float} or kinds == {bool}):
            levels = [None if level is None else str(level) for level in levels]
        columns[name] = pa.array(levels)
    return columns


def summary_tables(out: Path, plan: Plan, replicates: Sequence[int]) -> Iterator[pa.Table]:
    factors = factor_columns(plan)
    for place, (cell, count) in enumerate(zip(plan.cells, replicates)):
        method, parameter, measure, value, error = zip(*summarise_cell(out, plan, cell, count))
        size = len(method)
        yield pa.table(
            {
                "design": pa.repeat(cell.design, size),
                **{name: pa.repeat(column[place], size) for name, column in factors.items()},
                **{"method": method, "parameter": parameter, "measure": measure, "value": value},
                "mcse": pa.array(error, pa.float64(), from_pandas=True),
                "cell": pa.repeat(cell.id, size),
            }
        )
