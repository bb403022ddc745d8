"""The process in which a user's code runs. `guard` starts it and watches it."""

import contextlib
import math
import mmap
import os
import pickle
import signal
import sys
import time
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from simem.errors import RunError
from simem.study.code import rsession
from simem.study.code.sources import importable, uncovered, versions_now
from simem.study.keys import digest
from simem.study.processes import adopt_orphans, collect_rarely
from simem.study.run.replicates import DRAWING, MANY, Request, Runner
from simem.study.spec.plan import Setting

#: Left without work for so many seconds, as after a run that was killed, the process ends.
IDLE = 600


def _check_packages(setting: Setting) -> None:
    for name, found in versions_now(setting.packages).items():
        if found != (wanted := setting.packages[name]):
            raise RunError(
                f"the study's code imports {name}, which is at version {found} there and at "
                f"{wanted} where the run began. Install the same version on every worker."
            )


def _probe(runner: Runner) -> list[str | None]:
    """Digests of the first sample, of the same drawn again, and of the next few."""
    found: list[str | None] = []
    for replicate in (0, 0, *range(1, 12)):
        runner.slot[2], runner.slot[1] = time.monotonic(), DRAWING
        try:
            found.append(digest(pickle.dumps(runner.sample(replicate))))
        except (Exception, SystemExit):
            found.append(None)
        if len(found) > 2 and found[-1] != found[0]:
            break
    return found


def _serve(line: Connection, slot: Any) -> None:
    def compiling(busy: bool) -> None:  # does not count against the time limit
        slot[2] = math.inf if busy else time.monotonic()

    setting, runner, before = line.recv(), None, set(sys.modules)
    with importable(setting.sources, Path(setting.folder)):
        while line.poll(IDLE):
            cell, request = line.recv()
            try:
                if callable(request):
                    slot[2], slot[1] = time.monotonic(), MANY
                    line.send((request(), []))
                    continue
                if runner is None:
                    _check_packages(setting)
                if runner is None or runner.cell != cell:
                    runner = Runner(cell, setting.folder, slot)
                if "simem.compiled" in sys.modules:
                    sys.modules["simem.compiled"].observers[:] = [compiling]
                found = runner.run(request) if isinstance(request, Request) else _probe(runner)
                files, before = uncovered(setting.sources, before), set(sys.modules)
                line.send((found, files))
            except rsession.Ended as end:  # end likewise, and so be taken for any other crash
                if end.args[0] < 0:
                    os.kill(os.getpid(), -end.args[0])
                os._exit(end.args[0])
            except Exception as error:
                line.send(RunError(f"On a worker, {error}"))


if __name__ == "__main__":
    collect_rarely()
    adopt_orphans()
    # Ctrl-C must not be recorded as a replicate's error.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with contextlib.suppress(EOFError, ConnectionError):
        _serve(Connection(int(sys.argv[1])), memoryview(mmap.mmap(int(sys.argv[2]), 24)).cast("d"))
