"""The workflow's stages. Each reads the manifest, and is safe to run again."""

import contextlib
import json
import os
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from simem.errors import RunError
from simem.study.spec.plan import Plan
from simem.study.store import shards as store
from simem.study.store.manifest import plan_of, read_manifest, write_manifest


def _open(out: Path) -> tuple[dict[str, Any], Plan]:
    manifest = read_manifest(out)
    if manifest is None:
        raise RunError(f"{out} has lost its manifest. Run the same command again.")
    return manifest, plan_of(manifest, out)


def grid(out: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    from simem.study.measures.summary import factor_columns

    plan, sink = _open(out)[1], pa.BufferOutputStream()
    columns = {
        "cell": [cell.id for cell in plan.cells],
        "design": [cell.design for cell in plan.cells],
        **factor_columns(plan),
        "replicates": [cell.replicates for cell in plan.cells],
        "generator": [cell.generator for cell in plan.cells],
        "arguments": [json.dumps(cell.arguments) for cell in plan.cells],
    }
    pq.write_table(pa.table(columns), sink)
    store.write_atomic(out / "grid.parquet", bytes(sink.getvalue()))


def fit(out: Path, part: str, connect: Callable[[], Any]) -> None:
    """`part` is as in `2-of-4`. `connect` opens the cluster, if anything is missing."""
    from simem.study.run.execute import execute
    from simem.study.run.schedule import Schedule

    number, parts = map(int, part.split("-of-"))
    schedule = Schedule(out, _open(out)[1], number - 1, parts)
    token = json.loads((out / ".simem" / "run.json").read_bytes())["token"]

    progress, earlier = out / ".simem" / f"progress-{part}.json", 0
    with contextlib.suppress(OSError, ValueError):  # an earlier job of this run
        earlier = json.loads(progress.read_bytes())["new"]

    def tell(workers: int, statuses: Counter[str], delay: str) -> None:
        state = {
            "done": schedule.done,
            "total": schedule.total,
            "workers": workers,
            "new": earlier + statuses.total(),
            **({f"queue: {delay}": 1} if delay else {}),
        }
        store.write_if_changed(progress, json.dumps(state).encode())

    if schedule.ready:
        with connect() as connection:
            execute(connection, schedule, token, tell)
    store.write_atomic(out / ".simem" / "parts" / f"{part}.done", os.urandom(8).hex().encode())


def summary(out: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    from simem.study.measures.precision import wanted_replicates
    from simem.study.measures.remarks import remarks
    from simem.study.measures.summary import summary_tables
    from simem.study.store.rewrite import compact

    manifest, plan = _open(out)
    for unit in plan.units:
        compact(out, unit)
    names: dict[str, dict[str, None]] = {design: {} for design in plan.study.designs}
    counts = [wanted_replicates(out, plan, cell)[0] for cell in plan.cells]
    temporary, held, writer = out / ".simem" / "summary.tmp", [], None
    for place, table in enumerate(summary_tables(out, plan, counts), 1):
        held.append(table)
        names[table["design"][0].as_py()] |= dict.fromkeys(table["parameter"].unique().to_pylist())
        if place % 200 == 0 or place == len(counts):
            writer = writer or pq.ParquetWriter(temporary, table.schema, compression="snappy")
            writer.write_table(pa.concat_tables(held))
            held = []
    assert writer is not None
    writer.close()
    os.replace(temporary, out / "summary.parquet")
    manifest |= {
        "complete": True,
        "remarks": remarks(plan, names),
        "replicates": {cell.id: n for cell, n in zip(plan.cells, counts)},
    }
    write_manifest(out, manifest)


def artifacts(out: Path) -> None:
    from simem.report.artifacts import write_artifacts

    manifest, plan = _open(out)
    write_artifacts(out, plan, manifest)
