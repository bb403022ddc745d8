"""A private one-node SLURM on loopback, with its own munge."""

import contextlib
import getpass
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

from studies import wait_for, with_venv

CONFIG = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0,sched_interval=1
ReturnToService=2
KillWait=2
MailProg=/bin/true
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
JobCompType=jobcomp/filetxt
JobCompLoc={folder}/jobs.txt
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=main Nodes=ALL Default=YES State=UP
"""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextlib.contextmanager
def started(command, log, environment=None):
    with open(log, "ab") as stream:
        process = subprocess.Popen(
            list(map(str, command)), stdout=stream, stderr=stream, env=environment
        )
    try:
        yield process
    finally:
        process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(20)
        process.kill()


@contextlib.contextmanager
def slurm():
    """Gives the environment in which SLURM's commands reach it, and its log of ended jobs."""
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        folder.chmod(0o755)
        environment = with_venv() | {"SLURM_CONF": str(folder / "slurm.conf")}
        environment["PATH"] += ":/usr/sbin"

        def daemon(name, *arguments):
            program = shutil.which(name, path=environment["PATH"])
            assert program, "Install slurmctld, slurmd, slurm-client and munge."
            stack.enter_context(started([program, *arguments], folder / f"{name}.log", environment))

        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "munge.key").chmod(0o600)
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        daemon("munged", "--foreground", f"--socket={folder}/munge.socket", *files)
        wait_for((folder / "munge.socket").exists, 20)
        settings = {"host": socket.gethostname().split(".")[0], "user": getpass.getuser()}
        (folder / "slurm.conf").write_text(
            CONFIG.format(folder=folder, ports=(free_port(), free_port()), **settings)
        )
        for name in ("state", "spool"):
            (folder / name).mkdir()
        daemon("slurmctld", "-D")
        daemon("slurmd", "-D")

        def ask(*command):
            return subprocess.run(command, env=environment, capture_output=True, text=True).stdout

        wait_for(lambda: "idle" in ask("sinfo", "-h"), 60)
        try:
            yield environment, folder / "jobs.txt"
        finally:
            ask("scancel", "--partition=main")
            wait_for(lambda: not ask("squeue", "-h"), 60)
