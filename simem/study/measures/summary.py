"""Reduce the shards to the summary, a cell and a block at a time."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pyarrow as pa

from simem.errors import InputError
from simem.study.code.fits import OK, STATUSES
from simem.study.code.returns import UNNAMED
from simem.study.measures.gaps import gaps, offered
from simem.study.measures.performance import Performance, Row
from simem.study.measures.pooling import Pooled
from simem.study.spec.plan import Arm, Cell, Plan
from simem.study.store import shards
from simem.study.store.blocks import Block, blocks_of

#: The parameter under which a method's counts of failures stand.
ALL = "all"
MAX_PARAMETERS = 20_000
#: A method's blocks stay in memory between passes if they are no larger than this, in bytes.
KEPT = 50_000_000


def name_of_unnamed(cell: Cell) -> str:
    """What a bare number estimates: the one parameter that has a true value."""
    return next(iter(cell.truth)) if len(cell.truth) == 1 else "estimate"


class MethodBlocks:
    """One method's fits in one cell, as the measures see them. It can be read again and again."""

    def __init__(self, out: Path, plan: Plan, cell: Cell, arm: Arm, replicates: int) -> None:
        self.stored, self.wanted = shards.shards(out, arm.unit), range(replicates)
        self.cell, self.z = cell, NormalDist().inv_cdf(0.5 + plan.study.level / 2)
        kept, size = list[Block](), 0

        def first_pass() -> Iterator[Block]:
            nonlocal size
            for block in self._read():
                size += sum(values.nbytes for values in block.values.values())
                kept[:] = [*kept, block] if size <= KEPT else []
                if len(block.values) > MAX_PARAMETERS:
                    raise InputError(
                        f"Method '{arm.name}' gives over {MAX_PARAMETERS:,} different parameters. "
                        "If they are the steps of a curve, fix the times with the 'at' option."
                    )
                yield block

        self.given = offered(first_pass())
        self._kept = [*map(self._with_limits, kept)] if size <= KEPT else None

    def _read(self) -> Iterator[Block]:
        for block in blocks_of(self.stored, self.wanted):
            for part in (block.values, block.truth, block.given):
                if UNNAMED in part:
                    part[name_of_unnamed(self.cell)] = part.pop(UNNAMED)  # type: ignore[assignment]
            block.truth.update({n: v for n, v in self.cell.truth.items() if n in block.values})
            yield block

    def _with_limits(self, block: Block) -> Block:
        """Wald limits, for a parameter that has a standard error and never any limits."""
        for name in block.given:
            if self.given[name][1] and not self.given[name][2:4].any():
                estimate, se, lower, upper, _ = block.values[name]
                lower[:], upper[:] = estimate - self.z * se, estimate + self.z * se
        return block

    def __iter__(self) -> Iterator[Block]:
        return map(self._with_limits, self._read()) if self._kept is None else iter(self._kept)


def _method_rows(
    own: MethodBlocks, reference: MethodBlocks, plan: Plan, cell: Cell
) -> Iterator[tuple[str, Row]]:
    found: dict[str, Performance] = {}
    pools = {name: Pooled(pool) for name, pool in plan.study.designs[cell.design].pooled.items()}
    statuses, warned, incomplete = np.zeros(len(STATUSES), dtype=int), 0, 0
    lacking: dict[str, Counter[str]] = {name: Counter() for name in own.given}
    others = None if own is reference else iter(reference)
    for block in own:
        other = next(others) if others else None
        statuses += np.bincount(block.status, minlength=len(STATUSES))
        troubled = np.zeros(len(block.status), dtype=bool)
        for name, kind, fits in gaps(block, own.given):
            lacking[name][kind] += int(fits.sum())
            troubled |= fits
        warned, incomplete = warned + block.warned.sum(), incomplete + int(troubled.sum())
        for name, values in block.values.items():
            if name not in found:
                found[name] = Performance(block.truth.get(name, np.nan), plan.study.level)
            found[name].add(values, other.values.get(name) if other else None)
        for pool in pools.values():
            pool.add(block, other)
    for block in own:
        for name, values in block.values.items():
            found[name].add_again(values)
    total, ok = int(statuses.sum()), int(statuses[OK])
    rate = ("convergence_rate", ok / total, math.sqrt(ok * (total - ok) / total**3))
    counts = [("n_ok", ok, np.nan), ("n_failed", total - ok, np.nan), rate]
    for name, measured in found.items():
        missing = lacking.get(name) or {"n_missing": ok - measured.of["estimate"].n}
        rows = [*measured.rows(ok), *((kind, n, np.nan) for kind, n in missing.items()), *counts]
        yield from ((name, row) for row in rows)
    for name, pool in pools.items():
        rows = pool.rows(ok)
        yield from ((name, row) for row in (rows and [*rows, *counts]))
    kinds = [(f"n_{status}", count, np.nan) for status, count in zip(STATUSES[1:], statuses[1:])]
    kinds += [("n_warned", warned, np.nan), ("n_incomplete", incomplete, np.nan)]
    yield from ((ALL, row) for row in (*counts, *kinds))


def summarise_cell(
    out: Path, plan: Plan, cell: Cell, replicates: int
) -> list[tuple[str, str, str, float, float]]:
    """Rows of method, parameter, measure, value and Monte Carlo standard error."""
    wanted = plan.study.designs[cell.design].reference
    first = next((arm for arm in cell.arms if arm.name == wanted), cell.arms[0])
    with np.errstate(all="ignore"):
        reference = MethodBlocks(out, plan, cell, first, replicates)
        return [
            (arm.name, name, measure, float(value), float(error))
            for arm in cell.arms
            for name, (measure, value, error) in _method_rows(
                reference if arm is first else MethodBlocks(out, plan, cell, arm, replicates),
                reference,
                plan,
                cell,
            )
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
