"""Before Snakemake looks at a folder: check the study, lock the folder, and record what changed.

Snakemake cannot see an edit to an imported package, so each stage has a stamp among its inputs:
a fingerprint of all that the stage depends on, rewritten only when it changes.
"""

import contextlib
import json
import os
import platform
import shutil
import socket
import sys
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import filelock

import simem
from simem.errors import InputError, RunError
from simem.report.checks import check_artifacts
from simem.study.code import package as fingerprint
from simem.study.keys import digest, key_of
from simem.study.processes import is_alive
from simem.study.results import FORMAT_VERSION, read_manifest
from simem.study.spec.cells import at, build_plan
from simem.study.spec.plan import Plan
from simem.study.spec.sections import load_study, locate_study
from simem.study.store import shards as store
from simem.text import terminal

RECORDED = (
    "numpy",
    "scipy",
    "numba",
    "pandas",
    "pyarrow",
    "distributed",
    "snakemake",
    "matplotlib",
)


def resolve(study: str | Path, replicates: int | None, seed: int | None) -> Plan:
    path = locate_study(study)
    plan = build_plan(load_study(path, replicates, seed), path)
    with at(path.name):
        check_artifacts(plan)
    return plan


def execution(scheduler: str | None, cluster: str | Path | None) -> dict[str, Any]:
    """Where the fits run. It is no part of any stamp, since it cannot change a result."""
    if scheduler and cluster:
        raise InputError("Give --scheduler or --cluster, not both.")
    if cluster:
        from simem.study.run.clusters import read_cluster

        return {"cluster": read_cluster(Path(cluster))}
    return {"scheduler": scheduler} if scheduler else {}


def is_running(out: Path) -> bool:
    try:
        owner = json.loads((out / ".simem" / "run.json").read_bytes())
        return (out / owner["token"]).exists() and (
            owner["host"] != socket.gethostname() or is_alive(owner["pid"])
        )
    except (OSError, ValueError):
        return False


def _stamps(plan: Plan, described: Mapping[str, Any]) -> dict[str, str]:
    cells, study = described["cells"], described["study"]
    grid = key_of([{**cell, "arms": None} for cell in cells])
    fit = key_of(
        [[[arm.unit for arm in c.arms], c.replicates, str(plan.precision(c))] for c in plan.cells]
    )
    summary = key_of(
        cells,
        study["designs"],
        study["level"],
        fingerprint.of_modules("simem.study.measures.precision"),
    )
    files = [Path(plan.setting.folder, entry.file) for entry in plan.study.published if entry.file]
    quoted = [
        digest(path.read_bytes()) for path in (*files, fingerprint.PACKAGE / "report" / "page.html")
    ]
    # Unlike a key of content, this one sees the order of tables and levels.
    artifacts = key_of(json.dumps(study), quoted, fingerprint.of_modules("simem.report.artifacts"))
    return {"grid": grid, "fit": fit, "summary": summary, "artifacts": artifacts}


def _record(out: Path, plan: Plan) -> None:
    before, described, work = read_manifest(out) or {}, plan.to_dict(), out / ".simem"
    for line in store.tidy(out, {arm.unit for cell in plan.cells for arm in cell.arms}):
        print(terminal(line), file=sys.stderr)
    stamps, counts = _stamps(plan, described), before.get("replicates", {})
    complete = (
        before.get("complete", False)
        and all(before["stamps"][stage] == stamps[stage] for stage in ("fit", "summary"))
        and not any(
            list(store.gaps(store.shards(out, arm.unit), range(counts[cell.id])))
            for cell in plan.cells
            for arm in cell.arms
        )
    )
    if not complete:
        shutil.rmtree(work / "parts", ignore_errors=True)
    manifest = {
        "format_version": FORMAT_VERSION,
        "complete": complete,
        "seed": plan.study.seed,
        "fingerprint": plan.setting.code,
        "versions": {
            "simem": simem.__version__,
            "python": platform.python_version(),
            **fingerprint.versions(*RECORDED),
        },
        "replicates": counts if complete else {},
        "stamps": stamps,
        **described,
    }
    write_manifest(out, manifest)
    for stage, stamp in stamps.items():
        store.write_if_changed(work / f"{stage}.stamp", stamp.encode())


def write_manifest(out: Path, manifest: Mapping[str, Any]) -> None:
    store.write_if_changed(out / "manifest.json", json.dumps(manifest, indent=1).encode())


def storage_error(out: Path, error: OSError) -> RunError:
    return RunError(
        f"Cannot write in {out}: {error.strerror or error}. Free some space or mend the folder, "
        "then "
        "run the same command: finished work is kept."
    )


@contextlib.contextmanager
def prepared(out: Path, plan: Plan, settings: Mapping[str, Any]) -> Iterator[None]:
    """Hold the folder for one run. The system frees the lock however the run ends."""
    work, token = out / ".simem", out / ".simem" / f"token-{uuid.uuid4().hex}"
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. Give a folder for the results.")
    read_manifest(out)
    with contextlib.ExitStack() as stack:
        try:
            work.mkdir(parents=True, exist_ok=True)
            stack.enter_context(filelock.FileLock(work / "lock", timeout=0.2))
            for stale in (*work.glob("token-*"), *work.glob("progress-*"), work / "error.json"):
                stale.unlink(missing_ok=True)
            for name in ("locks", "incomplete"):  # no other run is alive, so these are stale
                shutil.rmtree(out / ".snakemake" / name, ignore_errors=True)
            _record(out, plan)
            token.touch()
            stack.callback(token.unlink, missing_ok=True)
            owner = {
                "token": str(token.relative_to(out)),
                "host": socket.gethostname(),
                "pid": os.getpid(),
            }
            store.write_atomic(work / "run.json", json.dumps({**owner, **settings}).encode())
        except filelock.Timeout:
            raise InputError(
                f"Another run is working in {out}. Wait for it, or choose another --out."
            ) from None
        except OSError as error:
            raise storage_error(out, error) from None
        yield
