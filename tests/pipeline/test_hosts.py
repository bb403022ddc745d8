"""A scheduler and two workers, each in a network namespace of its own, with no shared folder."""

import contextlib
import os
import subprocess
import sys
import time

import pytest
from slurm import started
from studies import OWN, SIMEM, TINY, assert_same, changed, command, shards, wait_for, write

pytestmark = [
    pytest.mark.cluster,
    pytest.mark.skipif(os.geteuid() != 0, reason="network namespaces need root"),
]
CODE = """
SHIFT = float(open("shift.txt").read())

def mean(data):
    time.sleep(float(os.environ.get("PAUSE", 0)))
    return {"mu": data.mean() + SHIFT}
"""
STUDY = changed(TINY, replicates=300, depends=["shift.txt"])
STUDY["designs"] |= OWN["designs"]
HOSTS = ("head", "one", "two")


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True)


@contextlib.contextmanager
def network():
    """The head holds the bridge, so nothing is added to this machine's own network."""
    names = {host: f"simem-{os.getpid()}-{host}" for host in HOSTS}
    with contextlib.ExitStack() as stack:
        for name in names.values():
            ip("netns", "add", name)
            stack.callback(ip, "netns", "delete", name)
            ip("-n", name, "link", "set", "lo", "up")
        head = "-n", names["head"]
        ip(*head, "link", "add", "net", "type", "bridge")
        for host in HOSTS[1:]:
            ip(*head, "link", "add", host, "type", "veth", "peer", "net", "netns", names[host])
            ip(*head, "link", "set", host, "master", "net", "up")
        for number, name in enumerate(names.values(), 1):
            ip("-n", name, "address", "add", f"10.77.0.{number}/24", "dev", "net")
            ip("-n", name, "link", "set", "net", "up")
        yield names


def test_a_killed_worker_and_a_cut_link_change_nothing(tmp_path):
    folder, address = tmp_path / "private", "tcp://10.77.0.1:8786"
    study = write(folder, STUDY, CODE)
    (folder / "shift.txt").write_text("3")
    command("run", study, "--out", tmp_path / "local")
    dask, quiet = [sys.executable, "-P", "-m", "dask"], ["--interface", "net", "--no-dashboard"]
    hide = ["sh", "-c", f'mount -t tmpfs none {folder} && exec "$@"', "sh"]
    with network() as names, contextlib.ExitStack() as stack:

        def start(host, *arguments):
            log, environment = tmp_path / f"{host}.log", os.environ | {"PAUSE": "0.15"}
            inside = ["ip", "netns", "exec", names[host], *arguments]
            return stack.enter_context(started(inside, log, environment))

        start("head", *hide, *dask, "scheduler", *quiet)
        worker = [*hide, *dask, "worker", address, "--nthreads", 1, "--no-nanny", *quiet]
        first, _ = start("one", *worker), start("two", *worker)
        run = start("head", *SIMEM, "run", study, "--out", folder / "out", "--scheduler", address)
        wait_for(lambda: len(shards(folder / "out")) >= 6)
        first.kill()
        ip("-n", names["head"], "link", "set", "two", "down")
        time.sleep(12)
        assert run.poll() is None
        ip("-n", names["head"], "link", "set", "two", "up")
        assert run.wait(300) == 0, (tmp_path / "head.log").read_text()
    assert_same(folder / "out", tmp_path / "local")
