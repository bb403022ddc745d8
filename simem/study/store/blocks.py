"""Stream one method's stored replicates, in blocks that do not depend on how they were sharded."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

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
    """Every array has an entry a replicate. A parameter's `values` has one for each of COLUMNS.

    Values of replicates that are not `ok` are NaN. `given` says which columns any fit offered. A
    truth that is the same throughout is one number.
    """

    status: Ints
    ok: Bools
    warnings: Any
    values: dict[str, tuple[Floats, ...]]
    truth: dict[str, Any]
    given: dict[str, Bools]


def blank(size: int) -> Floats:
    """It takes no memory."""
    return np.broadcast_to(np.nan, size)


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


def _rows_by_name(codes: Ints, names: list[str], owner: Ints) -> list[tuple[str, Any, Any]]:
    """Each parameter's rows, and the fits that these belong to. Most often all have the same."""
    fits = int(owner[-1]) + 1
    width = len(codes) // fits
    if width * fits == len(codes) and codes.min() >= 0 and len(set(codes[:width])) == width:
        if (codes.reshape(fits, width) == codes[:width]).all():
            return [
                (names[c], slice(k, None, width), slice(None)) for k, c in enumerate(codes[:width])
            ]
    order = np.argsort(codes.astype(np.int16 if len(names) < 2**15 else np.int32), kind="stable")
    ends = codes[order].searchsorted(np.arange(len(names) + 1))
    groups = [(name, order[a:b]) for name, a, b in zip(names, ends, ends[1:]) if a < b]
    return [(name, rows, owner[rows]) for name, rows in sorted(groups, key=lambda g: g[1][0])]


def _block(table: pa.Table) -> Block:
    replicate = table["replicate"].to_numpy()
    replicate = replicate - replicate[0]
    first = np.flatnonzero(np.append(True, replicate[1:] != replicate[:-1]))
    codes, levels = text_codes(table["status"])
    status = np.array([STATUSES.index(level) for level in levels], np.int8)[codes[first]]
    columns = {
        place: (
            table[name].to_numpy(),
            table[name].null_count and table[name].is_valid().to_numpy(),
        )
        for place, name in enumerate(COLUMNS)
        if table[name].null_count < len(table)
    }
    truths, ok, none = table["truth"].to_numpy(), status == OK, blank(len(first))
    values, truth, given = {}, dict[str, Any](), {}

    def by_fit(numbers: Floats, fits: Any) -> Floats:
        found = np.full(len(first), np.nan)
        found[fits] = numbers
        found[~ok] = np.nan
        return found

    for name, rows, fits in _rows_by_name(*text_codes(table["parameter"]), replicate):
        own, true, given[name] = [none] * len(COLUMNS), truths[rows], np.zeros(len(COLUMNS), bool)
        same = (true == true[0]).all() or np.isnan(true).all()
        truth[name] = float(true[0]) if same else by_fit(true, fits)
        for place, (numbers, valid) in columns.items():
            if (ok[fits] if isinstance(valid, int) else ok[fits] & valid[rows]).any():
                own[place], given[name][place] = by_fit(numbers[rows], fits), True
        values[name] = tuple(own)
    for name in ("iterations", "loglik"):
        column = np.where(ok, table[name].to_numpy()[first], np.nan)
        if not np.isnan(column).all():
            values[name] = (column, *[none] * (len(COLUMNS) - 1))
    quiet = table["warning"].null_count == len(table)
    warnings = pa.nulls(len(first)) if quiet else table["warning"].take(first)
    return Block(status, ok, warnings, values, truth, given)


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
