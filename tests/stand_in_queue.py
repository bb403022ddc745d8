"""Stand-ins for SLURM's commands, whose jobs meet the ends that a test plans for them.

The file `plan` has a word for each submission: `ok`, `die`, `refuse`, `preempt` or a wall time in
seconds. The last word repeats.
"""

import contextlib
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import psutil


def install(folder, *plan):
    """Gives the environment in which the commands are found."""
    folder.mkdir()
    (folder / "plan").write_text(" ".join(map(str, plan)))
    for name in ("sbatch", "squeue", "scancel", "srun", "sinfo", "scontrol", "sacctmgr"):
        (folder / name).write_text(
            f'#!/bin/sh\nexec {sys.executable} {__file__} {folder} {name} "$@"\n'
        )
        (folder / name).chmod(0o755)
    return os.environ | {"PATH": f"{folder}:{Path(sys.executable).parent}:{os.environ['PATH']}"}


def sbatch(folder, *arguments):
    plan, number = (folder / "plan").read_text().split(), 1
    while True:
        with contextlib.suppress(FileExistsError):
            (job := folder / f"job-{number}").mkdir()
            break
        number += 1
    fate = plan[min(number, len(plan)) - 1]
    if fate == "refuse":
        sys.exit("sbatch: error: QOSMaxSubmitJobPerUserLimit")
    wrapped = next((a[7:] for a in arguments if a.startswith("--wrap=")), None)
    script = wrapped or Path(arguments[-1]).read_text()
    log = re.search(r"#SBATCH -e (\S+)", script)
    (job / "script").write_text("echo 'module: not found' >&2; exit 1" if fate == "die" else script)
    (job / "state").write_text("RUNNING")
    with open(log[1].replace("%J", str(number)) if log else job / "log", "w") as stream:
        command = [sys.executable, __file__, folder, "shepherd", job, fate]
        subprocess.Popen(command, stdout=stream, stderr=stream, start_new_session=True)
    print(number if wrapped else f"Submitted batch job {number}")


def shepherd(folder, job, fate):
    job = Path(job)
    (job / "pid").write_text(str(os.getpid()))
    environment = os.environ | {"SLURM_JOB_ID": job.name[4:], "SLURM_CPUS_PER_TASK": "1"}
    process = subprocess.Popen(["bash", job / "script"], env=environment)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        code = process.wait(0.5 if fate == "preempt" else float(fate) if fate.isdigit() else 300)
        state = "FAILED" if code else "COMPLETED"
    except subprocess.TimeoutExpired:
        state = "PREEMPTED" if fate == "preempt" else "TIMEOUT"
    except KeyboardInterrupt:
        state = "CANCELLED"
    for member in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            member.kill()
    (job / "state").write_text(state)


def squeue(folder, *arguments):
    between = "|" if any("|" in argument for argument in arguments) else " "
    for path in folder.glob("job-*/state"):
        print(f"{path.parent.name[4:]}{between}{path.read_text()}")


def scancel(folder, *arguments):
    for job in (folder / f"job-{word}" for word in arguments if word.isdigit()):
        with contextlib.suppress(OSError):
            if (job / "state").read_text() == "RUNNING":
                os.kill(int((job / "pid").read_text()), signal.SIGTERM)


def srun(folder, *arguments):
    command = arguments[next(i for i, word in enumerate(arguments) if "python" in word) :]
    os.execvp(command[0], command)


def sinfo(folder, *arguments):
    print("main*")


def scontrol(folder, *arguments):
    print("MinJobAge = 300 sec")


def sacctmgr(folder, *arguments):
    sys.exit(1)


if __name__ == "__main__":
    globals()[sys.argv[2]](Path(sys.argv[1]), *sys.argv[3:])
