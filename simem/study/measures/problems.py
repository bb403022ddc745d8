"""How far a run has come, and what has gone wrong in it."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from simem.study.store import shards as store

#: Messages often differ only in a number, so past this many kinds the rest are counted together.
MOST_KINDS = 50


class Problem(NamedTuple):
    status: str
    message: str
    fits: int
    first: int


def problems(out: Path, unit: str, replicates: int) -> list[Problem]:
    """Failures and warnings among the stored replicates, the commonest first."""
    counts, firsts, reached = Counter[tuple[str, str]](), dict[tuple[str, str], int](), 0
    for shard in store.shards(out, unit):
        content = shard.content()
        if content is None:
            counts["damaged", shard.path.name] += shard.stop - shard.start
            firsts["damaged", shard.path.name] = shard.start
            continue
        table = pq.ParquetFile(pa.BufferReader(content)).read(
            ["replicate", "status", "message", "warning"]
        )
        troubled = (table["status"].to_numpy() != "ok") | table["warning"].is_valid().to_numpy()
        for replicate, status, message, warning in zip(
            *table.filter(troubled).to_pydict().values()
        ):
            if reached <= replicate < replicates:
                reached, kind = (
                    replicate + 1,
                    ("warning" if status == "ok" else status, message or warning or ""),
                )
                kind = (
                    kind
                    if kind in counts or len(counts) < MOST_KINDS
                    else (kind[0], "(other messages)")
                )
                counts[kind] += 1
                firsts.setdefault(kind, replicate)
    return [Problem(*kind, count, firsts[kind]) for kind, count in counts.most_common()]
