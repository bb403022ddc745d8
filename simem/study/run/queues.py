"""Ask a batch queue what has become of some jobs."""

import getpass
import re
import subprocess
from collections.abc import Collection
from typing import NamedTuple

_ENDED = re.compile(
    "COMPLETED|FAILED|CANCELLED|TIMEOUT|NODE_FAIL|PREEMPTED|BOOT_FAIL|DEADLINE|OUT_OF_MEMORY"
)
#: Reasons for which SLURM keeps a job pending for good.
NEVER = re.compile(
    r"Partition(Time|Node)Limit|PartitionConfig|BadConstraints|Max\w*PerJob|Invalid(Account|QOS)"
)
#: For the other queues: the command that tells of one job, and what it says once the job is over.
_OTHERS = {
    "pbs": ("qstat -f", r"job_state = [CF]|Unknown Job|has finished"),
    "moab": ("checkjob", r"State: (Completed|Removed)|invalid job|cannot locate"),
    "sge": ("qstat -j", r"do not exist|error reason"),
    "lsf": ("bjobs", r"\b(DONE|EXIT)\b|not found"),
    "oar": ("oarstat -s -j", r"Terminated|Error"),
    "htcondor": ("condor_q -af JobStatus", r"\A\s*[345]?\s*\Z"),
}


class State(NamedTuple):
    ended: bool
    running: bool
    words: str


def _ask(*command: str) -> subprocess.CompletedProcess[str] | None:
    try:
        return subprocess.run(
            command, capture_output=True, text=True, timeout=30, stdin=subprocess.DEVNULL
        )
    except (OSError, subprocess.TimeoutExpired):
        return None


def states(kind: str, ids: Collection[str]) -> dict[str, State]:
    """A job is left out if the queue cannot be asked about it."""
    if kind != "slurm":
        command, over = _OTHERS[kind]
        answers = {job: _ask(*command.split(), job) for job in ids}
        return {
            job: State(ended, False, "ended" if ended else "in the queue")
            for job, said in answers.items()
            if said
            and ((ended := bool(re.search(over, said.stdout + said.stderr))) or not said.returncode)
        }
    said = _ask("squeue", "-h", "--states=all", "-u", getpass.getuser(), "-o", "%i %T %r")
    if said is None or said.returncode:
        return {}
    rows = (re.split(r"[\s|]+", line.strip()) for line in said.stdout.splitlines())
    listed = {job: " ".join(word for word in rest if word != "None") for job, *rest in rows}
    return {
        job: State(bool(_ENDED.match(listed[job])), listed[job].startswith("RUNNING"), listed[job])
        if job in listed
        else State(True, False, "gone from the queue")
        for job in ids
    }
