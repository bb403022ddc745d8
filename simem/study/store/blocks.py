"""Stream one method's stored replicates, in blocks that do not depend on how they were sharded."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from simem.arrays import Bools, Floats, Ints
from simem.errors import RunError
from simem.study.code.fits import OK, STATUSES
from simem.study.code.returns import COLUMNS
from simem.study.store import shards
from simem.study.store.encode import LABELS, SCHEMA, TEXTS
from simem.study.store.shards import Shard

BLOCK = 8192
_MEASURED = [name for name in SCHEMA.names if name not in (*LABELS, "message")]


class Block(NamedTuple):
    """`status` and `warned` have an entry a replicate, and `values` a row for each of COLUMNS.

    Values of replicates that are not ok are NaN. `given` says which columns any fit offered.
    """

    status: Ints
    warned: Bools
    values: dict[str, Floats]
    truth: dict[str, float]
    given: dict[str, Bools]


def rows_of(
    stored: Iterable[Shard], wanted: range, columns: Sequence[str] | None = None
) -> Iterator[pa.Table]:
    """The rows of these replicates, each once and in order, in parts of bounded size."""
    reached = wanted.start
    for shard in stored:
        if reached >= wanted.stop or shard.start > reached:
            break
        if shard.stop <= reached:
            continue
        if not shard.is_sound():
            raise RunError(f"The shard {shard.path} is damaged. Run the study again to mend it.")
        with pq.ParquetFile(shard.path, read_dictionary=TEXTS) as file:
            for batch in file.iter_batches(1 << 17, columns=columns, use_threads=False):
                first, last = batch["replicate"].to_numpy().searchsorted([reached, wanted.stop])
                if first < last:
                    yield pa.Table.from_batches([batch.slice(first, last - first)])
                if last < len(batch):
                    break
        reached = shard.stop
    if reached < wanted.stop:
        raise RunError(f"Replicate {reached} is missing from the shards. Run the study again.")


def tables(out: Path, unit: str, replicates: int) -> Iterator[pa.Table]:
    return rows_of(shards.shards(out, unit), range(replicates))


def as_plain_text(table: pa.Table) -> pa.Table:
    fields = [(f.name, pa.string() if f.name in TEXTS else f.type) for f in table.schema]
    return table.cast(pa.schema(fields))


def text_codes(column: pa.ChunkedArray) -> tuple[Ints, list[str]]:
    joined = column.unify_dictionaries().combine_chunks()
    return joined.indices.fill_null(-1).to_numpy(), joined.dictionary.to_pylist()


def _block(table: pa.Table) -> Block:
    replicate = table["replicate"].to_numpy()
    replicate = replicate - replicate[0]
    first = np.flatnonzero(np.diff(replicate, prepend=-1))
    codes, levels = text_codes(table["status"])
    status = np.array([STATUSES.index(level) for level in levels])[codes[first]]
    codes, names = text_codes(table["parameter"])
    order = np.argsort(codes.astype(np.int16 if len(names) < 2**15 else np.int32), kind="stable")
    ends = codes[order].searchsorted(np.arange(len(names) + 1))
    columns = {
        place: (table[name].to_numpy(), table[name].is_valid().to_numpy())
        for place, name in enumerate(COLUMNS)
        if table[name].null_count < len(table)
    }
    groups = [(name, order[a:b]) for name, a, b in zip(names, ends, ends[1:]) if a < b]
    truths, ok = table["truth"].to_numpy(), status == OK
    values, truth, given = {}, {}, {}
    for name, rows in sorted(groups, key=lambda group: group[1][0]):
        truth[name], rows = float(truths[rows[0]]), rows[ok[replicate[rows]]]
        values[name] = np.full((len(COLUMNS), len(first)), np.nan)
        given[name], fits = np.zeros(len(COLUMNS), dtype=bool), replicate[rows]
        for place, (numbers, valid) in columns.items():
            values[name][place, fits], given[name][place] = numbers[rows], valid[rows].any()
    for name in ("iterations", "loglik"):
        column = np.where(ok, table[name].to_numpy()[first], np.nan)
        if not np.isnan(column).all():
            values[name] = np.vstack([column, np.full((len(COLUMNS) - 1, len(first)), np.nan)])
    return Block(status, table["warning"].is_valid().to_numpy()[first], values, truth, given)


def blocks_of(stored: Sequence[Shard], wanted: range) -> Iterator[Block]:
    held: list[pa.Table] = []
    limit = wanted.start + BLOCK
    for table in rows_of(stored, wanted, _MEASURED):
        while (cut := int(table["replicate"].to_numpy().searchsorted(limit))) < len(table):
            yield _block(pa.concat_tables([*held, table.slice(0, cut)]))
            held, table, limit = [], table.slice(cut), limit + BLOCK
        held.append(table)
    if held:
        yield _block(pa.concat_tables(held))
