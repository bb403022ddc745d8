"""Start or join the Dask cluster that runs a study."""

import contextlib
import logging
import multiprocessing.forkserver
import os
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from simem.errors import InputError, RunError, suggest
from simem.study.processes import ONE_THREAD, collect_rarely
from simem.study.spec.yamlfile import read_yaml

LOOPBACK = "127.0.0.1"
QUEUES = {
    name.lower(): f"{name}Cluster"
    for name in ("SLURM", "PBS", "SGE", "LSF", "OAR", "Moab", "HTCondor")
}
#: A job whose workers have all been gone for this many seconds is replaced.
GRACE = 10
#: The client, and a function to call now and then.
Connection = tuple[Any, Callable[[], None]]


@contextlib.contextmanager
def local(workers: int) -> Iterator[Connection]:
    os.environ.update(ONE_THREAD)
    if sys.platform == "linux":
        # Workers are forked from a server, which loads the libraries while this process does.
        multiprocessing.set_forkserver_preload(["distributed", "pandas", "numba"])
        multiprocessing.forkserver.ensure_running()
    import dask

    settings = {
        "distributed.worker.profile.enabled": False,
        "distributed.admin.system-monitor.gil.enabled": False,
        "distributed.admin.tick.limit": "1h",
        "distributed.worker.multiprocessing-method": "forkserver"
        if sys.platform == "linux"
        else "spawn",
    }
    with dask.config.set(settings):
        from distributed import Client, LocalCluster

        with (
            LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host=LOOPBACK,
                dashboard_address=f"{LOOPBACK}:0",
                worker_dashboard_address=f"{LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=None,
                silence_logs=logging.ERROR,
            ) as cluster,
            Client(cluster) as client,
        ):
            client.run(collect_rarely)
            yield client, lambda: None


@contextlib.contextmanager
def joined(address: str) -> Iterator[Connection]:
    from distributed import Client

    try:
        client = Client(address, timeout=15)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise RunError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Check the address, that the "
            "scheduler runs, and any TLS settings."
        ) from None
    with client:
        yield client, lambda: None


def read_cluster(path: Path) -> dict[str, Any]:
    """`type` and `jobs`, and any arguments of that dask-jobqueue cluster."""
    given = read_yaml(path)
    kind = str(given.setdefault("type", "slurm")).lower()
    if kind not in QUEUES:
        raise InputError(f"{path}: type: there is no queue '{kind}'. {suggest(kind, QUEUES)}")
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError(
            "--cluster needs dask-jobqueue. Install simem with its 'cluster' extra."
        ) from None
    import inspect

    cluster = getattr(dask_jobqueue, QUEUES[kind])
    classes = (cluster, *cluster.job_cls.__mro__[:-1])
    known = {
        "type",
        "jobs",
        *(name for c in classes for name in inspect.signature(c.__init__).parameters),
    }
    for key in set(given) - known:
        raise InputError(f"{path}: {key}: there is no such setting. {suggest(key, sorted(known))}")
    for key in {"cores", "memory"} - set(given):
        raise InputError(f"{path}: {key}: this is required, for one job. Add it.")
    if not isinstance(given.setdefault("jobs", 1), int) or given["jobs"] < 1:
        raise InputError(f"{path}: jobs: give how many batch jobs to keep running, from 1 up.")
    return given | {"type": kind}


class _Replacer:
    """Submits a new job for each one whose workers have gone, as at the end of its wall time."""

    def __init__(self, cluster: Any, client: Any, jobs: int) -> None:
        self.cluster, self.client, self.jobs = cluster, client, jobs
        self.seen: dict[str, float] = {}

    def __call__(self) -> None:
        workers = self.client.scheduler_info(n_workers=-1)["workers"].values()
        names, now = {str(worker["name"]) for worker in workers}, time.monotonic()
        alive = names | {name.rpartition("-")[0] for name in names}
        for job in list(self.cluster.worker_spec):
            if str(job) in alive:
                self.seen[job] = now
            elif now > self.seen.get(job, now) + GRACE:
                del self.cluster.worker_spec[job], self.seen[job]
                self.cluster.sync(self.cluster._correct_state)
                self.cluster.scale(jobs=self.jobs)


@contextlib.contextmanager
def queued(settings: dict[str, Any], logs: Path) -> Iterator[Connection]:
    import dask_jobqueue
    from distributed import Client

    arguments = {"processes": settings["cores"], "log_directory": os.path.relpath(logs), **settings}
    kind, jobs = arguments.pop("type"), arguments.pop("jobs")
    exports = [f"export {name}={value}" for name, value in ONE_THREAD.items()]
    arguments["job_script_prologue"] = [*arguments.get("job_script_prologue", ()), *exports]
    options = {"dashboard_address": f"{LOOPBACK}:0", **arguments.get("scheduler_options", {})}
    if "interface" not in {*arguments, *options}:
        options.setdefault("host", LOOPBACK)
    arguments["scheduler_options"] = options
    with contextlib.ExitStack() as stack:
        try:
            cluster = stack.enter_context(getattr(dask_jobqueue, QUEUES[kind])(**arguments))
            cluster.scale(jobs=jobs)
            cluster.sync(cluster._correct_state)
        except (OSError, ValueError, RuntimeError) as error:
            raise RunError(
                f"The cluster's jobs could not be submitted: {error}\nCheck the cluster file."
            ) from None
        client = stack.enter_context(Client(cluster))
        yield client, _Replacer(cluster, client, jobs)
