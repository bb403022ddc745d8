"""The Snakefile's link to the package."""

import atexit
import contextlib
import json
import shutil
import signal
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from simem.errors import InputError, RunError, suggest
from simem.study.processes import collect_rarely, end_with_parent
from simem.text import terminal

SETTINGS = ("study", "out", "replicates", "seed", "scheduler", "cluster", "reuse", "prepared")


class Folder(NamedTuple):
    path: str
    artifacts: list[str]


def _prepare(config: Mapping[str, Any], main: bool) -> Path:
    from simem.pipeline import prepare
    from simem.study.spec.loading import load_study

    for key in set(config) - set(SETTINGS):
        raise InputError(f"--config {key}: there is no such setting. {suggest(key, SETTINGS[:-1])}")
    study = str(config.get("study", "thesis"))
    out = Path(str(config.get("out") or Path("results", load_study(study).study.name))).absolute()
    if main:
        plan = prepare.resolve(study, config.get("replicates"), config.get("seed"), out)
        settings = prepare.execution(config.get("scheduler"), config.get("cluster"))
        stack = contextlib.ExitStack()
        stack.enter_context(prepare.prepared(out, plan, settings, bool(config.get("reuse"))))
        atexit.register(stack.close)
    return out


def open_folder(config: Mapping[str, Any], main: bool) -> Folder:
    """Prepare the results folder, unless `simem run` has or this is a batch job's own Snakemake."""
    try:
        out = Path.cwd() if config.get("prepared") else _prepare(config, main)
    except (InputError, RunError) as error:
        print(terminal(f"Error: {error}"), file=sys.stderr)
        raise SystemExit(2 if isinstance(error, InputError) else 1) from None
    collect_rarely()
    if main:
        if shutil.which("sbatch") and config.get("prepared") != "local":
            from simem.pipeline import batch_jobs

            batch_jobs.keep_slurm_conf(out)
            batch_jobs.notice_lost_jobs(out)
        if config.get("prepared"):  # if `simem run` is killed, cancel any batch jobs
            end_with_parent(signal.SIGINT)
    study = json.loads((out / "manifest.json").read_bytes())["study"]
    kinds = {"tables": ("md", "csv", "tex"), "figures": ("svg", "pdf", "png")}
    files = [
        f"{kind}/{name}.{end}"
        for kind, ends in kinds.items()
        for name in study[kind]
        for end in ends
    ]
    return Folder(str(out), [*files, "comparison.md", "report.html"])


def check_one_submitter(folder: Folder, parts: int) -> None:
    run = json.loads(Path(folder.path, ".simem", "run.json").read_bytes())
    if parts > 1 and {"cluster", "scheduler"} & set(run):
        print(
            "Error: only one layer may submit jobs. Use a profile, or a Dask cluster.",
            file=sys.stderr,
        )
        raise SystemExit(2)


def stage_error(out: Path) -> Exception | None:
    """The error that a stage left, if it could."""
    try:
        report = json.loads((out / ".simem" / "error.json").read_bytes())
    except (OSError, ValueError):
        return None
    return (InputError if report["input"] else RunError)(report["message"])
