"""Run a study: through Snakemake, or on a Dask client that the caller holds."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from typing import Any

from simem.errors import InputError, RunError, suggest
from simem.pipeline import prepare, stages
from simem.pipeline.progress import watching
from simem.pipeline.workflow import stage_error
from simem.study.results import Results
from simem.study.spec.sections import workflows


def cores() -> int:
    """The cores that this process may use, under any affinity mask or container limit."""
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


def _profile(name: str | os.PathLike[str]) -> Path:
    bundled = workflows() / "profiles"
    for folder in (Path(name), bundled / name):
        if (folder / "config.yaml").is_file():
            return folder.absolute()
    known = [path.name for path in bundled.iterdir()]
    raise InputError(
        f"There is no Snakemake profile '{name}' with a config.yaml. {suggest(name, known)}"
    )


def _failure(out: Path) -> Exception:
    if error := stage_error(out):
        return error
    if shutil.disk_usage(out).free < 2**20:
        return prepare.storage_error(out, OSError("the disk is full"))
    logs = sorted(
        (path for path in (out / "logs").glob("*.log") if path.stat().st_size),
        key=lambda p: (p.name != "snakemake.log", p.stat().st_mtime),
    )
    tail = "\n".join(logs[-1].read_text(errors="replace").splitlines()[-12:]) if logs else ""
    return RunError(
        f"The run failed; see {out / 'logs'}. Run the same command to go on: "
        f"finished work is kept.\n{tail}"
    )


def _snakemake(out: Path, arguments: list[str]) -> None:
    command = [
        sys.executable,
        "-P",
        "-m",
        "snakemake",
        "--snakefile",
        str(workflows() / "Snakefile"),
    ]
    (out / "logs").mkdir(exist_ok=True)
    with (out / "logs" / "snakemake.log").open("wb") as log, watching(out) as refresh:
        process = subprocess.Popen(
            [*command, *arguments, "--scheduler", "greedy", "--config", "prepared=1"],
            cwd=out,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
        )
        try:
            while process.poll() is None:
                refresh()
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(0.2)
        finally:
            if process.poll() is None:
                for token in (out / ".simem").glob("token-*"):  # the stages stop when it goes
                    token.unlink()
                process.send_signal(signal.SIGINT)
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(20)
                process.kill()
    if process.returncode:
        raise _failure(out)


def _in_process(out: Path, client: Any) -> None:
    stages.grid(out)
    stages.fit(out, "1-of-1", lambda: contextlib.nullcontext((client, lambda: None)))
    stages.summary(out)
    stages.artifacts(out)


def run_study(
    study: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    workers: int | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    client: Any = None,
    scheduler: str | None = None,
    cluster: str | os.PathLike[str] | None = None,
    profile: str | os.PathLike[str] | None = None,
) -> Results:
    """Run a study file or a bundled study, computing only what `out` lacks.

    The fits run on local workers, unless a Dask `client`, a `scheduler` address, a dask-jobqueue
    `cluster` file or a Snakemake `profile` is given. `out` defaults to `results/NAME`.
    """
    if sum(choice is not None for choice in (client, scheduler, cluster, profile)) > 1:
        raise InputError(
            "Only one layer may run the fits. Give one of scheduler, cluster, profile and client."
        )
    if workers is not None and workers < 1:
        raise InputError("workers: give 1 or more.")
    plan = prepare.resolve(Path(study), replicates, seed)
    settings = prepare.execution(scheduler, Path(cluster) if cluster else None)
    folder = Path(out if out is not None else Path("results", plan.study.name)).absolute()
    arguments = (
        ["--profile", str(_profile(profile))] if profile else ["--cores", str(workers or cores())]
    )
    with prepare.prepared(folder, plan, settings):
        try:
            if client is None:
                _snakemake(folder, arguments)
            else:
                _in_process(folder, client)
        except OSError as error:
            raise prepare.storage_error(folder, error) from None
    return Results(folder)
