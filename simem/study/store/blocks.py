"""Stream one method's stored replicates, in blocks that do not depend on how they were sharded."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from simem.arrays import Bools, Floats, Ints
from simem.errors import RunError
from simem.study.store import shards as store

BLOCK = 8192
STATUSES = ("ok", "not_converged", "error", "timeout", "crashed")
NUMBERS = ("estimate", "se", "lower", "upper", "p")


class Block(NamedTuple):
    """`status` and `warned` have an entry a replicate, and `values` a row for each of NUMBERS.

    Values of replicates that are not ok are NaN.
    """

    status: Ints
    warned: Bools
    values: dict[str, Floats]
    truth: dict[str, float]


def tables(out: Path, unit: str, replicates: int) -> Iterator[pa.Table]:
    """The rows of the first so many replicates, each once and in order, a shard at a time."""
    reached = 0
    for shard in store.shards(out, unit):
        if reached >= replicates or shard.start > reached:
            break
        if shard.stop > reached:
            content = shard.content()
            if content is None:
                raise RunError(
                    f"The shard {shard.path} is damaged. Run the study again to mend it."
                )
            table = pq.ParquetFile(pa.BufferReader(content)).read(use_threads=False)
            first, last = table["replicate"].to_numpy().searchsorted([reached, replicates])
            yield table.slice(first, last - first)
            reached = shard.stop
    if reached < replicates:
        raise RunError(
            f"Replicate {reached} is missing from {out / 'fits' / unit}. Run the study again."
        )


def _codes(column: pa.ChunkedArray) -> tuple[Ints, list[str]]:
    coded = column.combine_chunks().dictionary_encode()
    return coded.indices.fill_null(-1).to_numpy(), coded.dictionary.to_pylist()


def _block(table: pa.Table) -> Block:
    replicate = table["replicate"].to_numpy()
    replicate = replicate - replicate[0]
    first = np.flatnonzero(np.diff(replicate, prepend=-1))
    codes, levels = _codes(table["status"])
    status = np.array([STATUSES.index(level) for level in levels])[codes]
    codes, names = _codes(table["parameter"])
    numbers = np.array([table[column].to_numpy() for column in NUMBERS])
    numbers[:, status != 0] = np.nan
    order = np.argsort(codes, kind="stable")
    ends = codes[order].searchsorted(np.arange(len(names) + 1))
    truths, values, truth = table["truth"].to_numpy(), {}, {}
    for name, begin, end in zip(names, ends, ends[1:]):
        rows = order[begin:end]
        values[name] = np.full((len(NUMBERS), len(first)), np.nan)
        values[name][:, replicate[rows]], truth[name] = numbers[:, rows], float(truths[rows[0]])
    for name in ("iterations", "loglik"):
        column = np.where(status[first] == 0, table[name].to_numpy()[first], np.nan)
        if not np.isnan(column).all():
            values[name] = np.vstack([column, np.full((len(NUMBERS) - 1, len(first)), np.nan)])
    return Block(status[first], table["warning"].is_valid().to_numpy()[first], values, truth)


def blocks(out: Path, unit: str, replicates: int) -> Iterator[Block]:
    held: list[pa.Table] = []
    limit = BLOCK
    for table in tables(out, unit, replicates):
        while (cut := int(table["replicate"].to_numpy().searchsorted(limit))) < len(table):
            yield _block(pa.concat_tables([*held, table.slice(0, cut)]))
            held, table, limit = [], table.slice(cut), limit + BLOCK
        held.append(table)
    yield _block(pa.concat_tables(held))
