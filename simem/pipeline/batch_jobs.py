"""Keep Snakemake's SLURM executor from waiting for a job that will never come back."""

import os
import shlex
import shutil
from collections import Counter
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

from simem.study.run import queues
from simem.study.store.shards import write_atomic


def keep_slurm_conf(out: Path) -> None:
    """Snakemake's SLURM plugin hides SLURM_CONF from a job's `srun`, so hand it back."""
    srun, folder = shutil.which("srun"), out / ".simem" / "bin"
    if srun and "SLURM_CONF" in os.environ:
        setting, program = shlex.quote(os.environ["SLURM_CONF"]), shlex.quote(srun)
        script = f'#!/bin/sh\nSLURM_CONF={setting} exec {program} "$@"\n'
        write_atomic(folder / "srun", script.encode())
        (folder / "srun").chmod(0o755)
        os.environ["PATH"] = f"{folder}{os.pathsep}{os.environ['PATH']}"


def notice_lost_jobs(out: Path) -> None:
    """The executor takes a preempted or vanished job to be still running. Ask the queue itself."""
    try:
        from snakemake_executor_plugin_slurm import Executor
    except ImportError:
        return
    check, misses = Executor.check_active_jobs, Counter[str]()

    async def check_active_jobs(self: Any, active: list[Any]) -> AsyncIterator[Any]:
        waiting = [job async for job in check(self, active)]
        found = (
            queues.states("slurm", [str(job.external_jobid) for job in waiting]) if waiting else {}
        )
        for job in waiting:
            number = str(job.external_jobid)
            state = found.get(number)
            misses[number] = misses[number] + 1 if state and state.ended else 0
            if state and queues.NEVER.search(state.words):
                self.cancel_jobs([job])
            elif state is None or misses[number] < 2:  # SLURM may be about to requeue it
                yield job
                continue
            if all((out / str(file)).exists() for file in job.job.output):
                self.report_job_success(job)
            else:
                self.report_job_error(job, msg=f"SLURM status is: '{state.words}'. ")
        self.next_seconds_between_status_checks = min(
            self.next_seconds_between_status_checks or 30, 30
        )

    Executor.check_active_jobs = check_active_jobs
