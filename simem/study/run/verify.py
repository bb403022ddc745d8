"""Recompute a few stored replicates, and compare."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simem.errors import RunError
from simem.study.code.fits import Fits
from simem.study.code.returns import COLUMNS
from simem.study.run.batch import Bench
from simem.study.run.replicates import Request
from simem.study.spec.plan import Arm, Cell
from simem.study.store import rewrite
from simem.study.store.blocks import as_plain_text, rows_of
from simem.study.store.encode import as_table
from simem.study.store.shards import Shard

IDENTICAL, ROUNDING, DIFFERENT = VERDICTS = ("identical", "equal to rounding", "different")
#: Numbers are equal to rounding within this share of their size, or this share of their error.
RELATIVE, OF_ERROR = 1e-6, 1e-6
#: How these fits end depends on the machine, so they prove nothing either way.
UNREPEATABLE = ("timeout", "crashed")


class Verdict(NamedTuple):
    kind: str
    detail: str = ""
    checked: int = 1


def worst(verdicts: Sequence[Verdict]) -> Verdict:
    found = max(verdicts, key=lambda v: VERDICTS.index(v.kind), default=Verdict(IDENTICAL))
    return found._replace(checked=sum(verdict.checked for verdict in verdicts))


def stored_rows(stored: Sequence[Shard], replicates: Sequence[int]) -> dict[int, dict[str, Any]]:
    """The columns of each of these replicates that is stored."""
    parts = [
        as_plain_text(table.filter(pc.is_in(table["replicate"], pa.array(replicates, pa.int64()))))
        for shard in stored
        if (inside := [r for r in replicates if shard.start <= r < shard.stop])
        for table in rows_of([shard], range(min(inside), max(inside) + 1))
    ]
    table = pa.concat_tables(parts) if parts else None
    found = {r: table.filter(pc.equal(table["replicate"], r)) for r in replicates if table}
    return {replicate: rows.to_pydict() for replicate, rows in found.items() if len(rows)}


def compare(old: dict[str, Any], fits: Fits, skip: Sequence[str] = ()) -> Verdict:
    """One stored fit against the same made again."""
    new, where = as_table(("", "", ""), 0, fits).to_pydict(), f"replicate {old['replicate'][0]}"
    if old["status"][0] != new["status"][0]:
        now = f"{new['status'][0]} ({new['message'][0]})" if new["message"][0] else new["status"][0]
        return Verdict(DIFFERENT, f"{where} was {old['status'][0]}, and is now {now}")
    if sorted(old["parameter"], key=str) != sorted(new["parameter"], key=str):
        return Verdict(DIFFERENT, f"{where} now has other parameters")
    order, found = [new["parameter"].index(name) for name in old["parameter"]], Verdict(IDENTICAL)
    error = np.nan_to_num(np.array(old["se"], dtype=float), posinf=0)
    for column in (
        name for name in (*COLUMNS, "truth", "loglik", "iterations") if name not in skip
    ):
        one, two = np.array(old[column], dtype=float), np.array(new[column], dtype=float)[order]
        if np.array_equal(one, two, equal_nan=True):
            continue
        # Rounding can move the last step of an iteration without moving its end.
        share, floor = (0.1, 2) if column == "iterations" else (RELATIVE, OF_ERROR * error + 1e-12)
        with np.errstate(invalid="ignore"):
            close = np.isclose(one, two, share, 0, equal_nan=True) | (np.abs(one - two) <= floor)
        row = int(close.argmin())
        detail = f"{where}, {column} of {old['parameter'][row]}: {one[row]:.9g}, now {two[row]:.9g}"
        if not close.all():
            return Verdict(DIFFERENT, detail)
        found = Verdict(ROUNDING)
    return found


def _chosen(stored: Sequence[Shard], count: int, limit: int | None) -> list[int]:
    """Spread over all that is stored, with the first fit that failed in each way."""
    spans = [range(s.start, min(s.stop, limit or s.stop)) for s in stored]
    ends = np.cumsum([len(span) for span in spans])
    if not spans or not ends[-1]:
        return []
    places = np.unique(np.linspace(0, ends[-1] - 1, count).round().astype(int)).tolist()
    found = [spans[k][p - ends[k]] for p, k in zip(places, ends.searchsorted(places, "right"))]
    for status in ("error", "not_converged"):
        found += [
            r for r in rewrite.with_status(stored, [status])[:1].tolist() if r < spans[-1].stop
        ]
    return sorted(set(found))


def verify_unit(
    place: Bench,
    cell: Cell,
    arm: Arm,
    stored: Sequence[Shard],
    count: int,
    limit: int | None = None,
    skip: Sequence[str] = (),
) -> Verdict:
    """`count` replicates among the first `limit`. The columns in `skip` are not compared."""
    alone, found = replace(cell, arms=[arm]), []
    try:
        rows = stored_rows(stored, _chosen(stored, count, limit))
    except RunError as error:
        return Verdict(DIFFERENT, str(error), 0)
    for replicate, old in rows.items():
        if old["status"][0] not in UNREPEATABLE:
            (fits,), fault = place.compute(alone, Request(range(replicate, replicate + 1)))
            if fits is None:
                raise RunError(
                    f"Method '{arm.name}' in {cell.label} cannot be recomputed here: "
                    f"{fault and fault.message}. If it reads a file, list that under 'depends'."
                )
            found.append(compare(old, fits, skip))
            if found[-1].kind == DIFFERENT:
                break
    return worst(found)
