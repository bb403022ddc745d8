"""Reduce the shards to the summary, a cell and a block at a time."""

import functools
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np
import pyarrow as pa

from simem.errors import InputError, listing
from simem.study import store
from simem.study.measures import Moments, Performance, Row, squared_error
from simem.study.plan import Arm, Cell, Plan
from simem.study.reading import BLOCK, STATUSES, Block, blocks
from simem.study.spec import Pool

#: The parameter under which a method's counts of failures stand.
ALL = "all"
MAX_PARAMETERS = 20_000


@functools.lru_cache(maxsize=1024)
def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(".*".join(map(re.escape, re.split(r"\*+", text))))


def matches(name: str, patterns: Iterable[str]) -> bool:
    """In a pattern, `*` stands for any text."""
    return any(_pattern(pattern).fullmatch(name) for pattern in patterns)


class _Pooled:
    """Several parameters as one: each replicate's mean squared error and mean coverage."""

    def __init__(self, pool: Pool) -> None:
        self.pool, self.of = pool, defaultdict[str, Moments](Moments)

    def _means(self, block: Block) -> tuple[Any, Any]:
        names = [
            n
            for n, t in block.truth.items()
            if matches(n, self.pool.parameters) and not math.isnan(t)
        ]
        if not names:
            return np.full((2, len(block.status)), np.nan)
        truth = np.array([block.truth[name] for name in names])[:, None]
        estimate, _, lower, upper, _ = np.array([block.values[name] for name in names]).swapaxes(
            0, 1
        )
        squared = (((estimate - truth) / (truth if self.pool.relative else 1)) ** 2).mean(axis=0)
        covers = ((lower <= truth) & (truth <= upper)).mean(axis=0)
        return squared, np.where((block.status == 0) & ~np.isnan(lower).all(), covers, np.nan)

    def add(self, block: Block, reference: Block | None) -> None:
        squared, covers = self._means(block)
        self.of["squared"].add(squared)
        self.of["covers"].add(covers)
        if reference:
            self.of["paired"].add(squared, self._means(reference)[0])

    def rows(self, fitted: int) -> list[Row]:
        found = [
            *squared_error(self.of["squared"], self.of["paired"]),
            ("coverage_all", *self.of["covers"].average()),
        ]
        found = [row for row in found if not math.isnan(row[1])]
        return found and [*found, ("n_missing", fitted - self.of["squared"].n, np.nan)]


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
    pools = {name: _Pooled(pool) for name, pool in plan.study.designs[cell.design].pooled.items()}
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


def wanted_replicates(out: Path, plan: Plan, cell: Cell, known: int = 0) -> tuple[int, bool]:
    """The cell's next checkpoint that is not yet stored, or else its last; and whether it is stored.

    Each checkpoint follows from the replicates before it alone, so it never depends on the workers.
    """
    count, target = max(cell.replicates, known), plan.precision(cell)
    while not any(list(store.gaps(store.shards(out, arm.unit), range(count))) for arm in cell.arms):
        if target is None or count >= target.max:
            return count, True
        rows = summarise_cell(out, plan, cell, count)
        errors = [
            error
            for _, name, measure, _, error in rows
            if measure == target.measure
            and matches(name, target.parameters)
            and (name not in ("iterations", "loglik") or name in target.parameters)
        ]
        names = dict.fromkeys(name for _, name, *_ in rows if name != ALL)
        if names and not errors:
            raise InputError(
                f"precision: in {cell.label}, no parameter in {listing(target.parameters)} has the "
                f"measure '{target.measure}'. Give true values, or choose among: {listing(names)}."
            )
        worst = max((error for error in errors if not math.isnan(error)), default=0.0) / target.mcse
        if worst <= 1:
            return count, True
        count = min(math.ceil(count * min(max(1.05 * worst**2, 1.1), 4)), target.max)
    return count, False


def factor_columns(plan: Plan) -> dict[str, pa.Array]:
    """A column a factor, with an entry a cell: numbers if all its levels are, and otherwise text."""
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
