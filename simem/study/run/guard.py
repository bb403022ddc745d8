"""Run replicates in a child process, so that a crash or an endless loop costs only one of them."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import threading
from multiprocessing.connection import Connection
from typing import Any

from simem.errors import RunError
from simem.study.code.fits import Outcome
from simem.study.processes import ONE_THREAD, end_with_parent
from simem.study.spec.plan import Cell, Setting

_local = threading.local()


class _Child:
    def __init__(self, setting: Setting) -> None:
        ours, theirs = socket.socketpair()
        self.setting, self.line = setting, Connection(ours.detach())
        with theirs:
            command = [sys.executable, "-P", "-m", "simem.study.run.guard", str(theirs.fileno())]
            self.process = subprocess.Popen(
                command,
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=2,
                env=os.environ | ONE_THREAD,
            )
        self.line.send(setting)

    def close(self) -> int:
        self.line.close()
        self.process.kill()
        return self.process.wait()


def release() -> None:
    """End this thread's child, if it has one."""
    if child := vars(_local).pop("child", None):
        child.close()


def _child(setting: Setting) -> _Child:
    if getattr(_local, "child", None) is None or _local.child.setting != setting:
        release()
        _local.child = _Child(setting)
    return _local.child


def _ending(child: _Child) -> str:
    with contextlib.suppress(subprocess.TimeoutExpired):
        child.process.wait(5)
    code = child.close()
    return f"signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exit status {code}"


def run_guarded(
    cell: Cell, setting: Setting, replicates: range
) -> tuple[list[list[Outcome]], list[dict[str, float]]]:
    """For each method, an outcome a replicate, and the true values that the generator knows."""
    arms, done = len(cell.arms), list[Outcome]()
    truths: list[dict[str, float]] = [{} for _ in cell.arms]
    suspect = -1
    while len(done) < arms * len(replicates):
        child, state, paused = _child(setting), "loading", False
        try:
            child.line.send((cell, replicates, len(done)))
            while len(done) < arms * len(replicates):
                if not child.line.poll(
                    None if paused or state == "loading" else setting.time_limit
                ):
                    raise TimeoutError
                kind, value = child.line.recv()
                if kind == "outcome":
                    truths[len(done) % arms].update(value[1])
                    done.append(value[0])
                    state = "fitting" if len(done) % arms else "drawing"
                elif kind == "compiling":
                    paused = value
                elif kind == "fatal":
                    release()
                    raise value
                else:
                    state = kind
            continue
        except TimeoutError:
            lost = Outcome("timeout", f"It passed the time limit of {setting.time_limit:g} s.")
        except (EOFError, ConnectionError):
            lost = Outcome("crashed", f"It ended its process with {_ending(child)}.")
        release()
        if lost.status == "crashed" and suspect != len(done):
            suspect = len(done)  # the cause may lie outside, so a replicate gets a second try
            continue
        if state == "loading":
            raise RunError(f"Loading the study's code on a worker failed. {lost.message}")
        if state == "drawing":
            done += [lost._replace(message=f"In the generator: {lost.message}")] * (
                arms - len(done) % arms
            )
        else:
            done.append(lost)
    return [done[arm::arms] for arm in range(arms)], truths


def _work(line: Connection, cell: Cell, folder: str, replicates: range, done: int) -> None:
    from simem.study.run.replicates import Runner

    runner, arms = Runner(cell, folder), len(cell.arms)
    if "simem.compiled" in sys.modules:  # compiling does not count against the time limit
        sys.modules["simem.compiled"].observers[:] = [lambda busy: line.send(("compiling", busy))]
    told: set[tuple[int, str]] = set()
    line.send(("drawing", None))
    for place in range(done // arms, len(replicates)):
        drawn = runner.draw(replicates[place])
        line.send(("fitting", None))
        for arm in range(max(done - place * arms, 0), arms):
            outcome = runner.fit_one(arm, drawn, replicates[place])
            truths = {
                name: runner.truth(arm, name) for name in outcome.names if (arm, name) not in told
            }
            told.update((arm, name) for name in truths)
            line.send(("outcome", (outcome, truths)))


def _serve(line: Connection) -> None:
    from simem.study.code.sources import importable

    end_with_parent(signal.SIGKILL)
    # Ctrl-C must not be recorded as a replicate's error.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    setting: Setting = line.recv()
    with contextlib.suppress(OSError):
        os.chdir(setting.folder)
    with importable(setting.sources):
        while True:
            cell, replicates, done = line.recv()
            try:
                _work(line, cell, setting.folder, replicates, done)
            except Exception as error:
                fatal: Any = (
                    error if isinstance(error, OSError) else RunError(f"On a worker, {error}")
                )
                line.send(("fatal", fatal))


if __name__ == "__main__":
    with contextlib.suppress(EOFError, ConnectionError):
        _serve(Connection(int(sys.argv[1])))
