"""What a person waits for at the command line."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import simem
from benchmarks import cells
from benchmarks.timing import Row, measured, medians, shown

SIMEM = str(Path(sys.executable).with_name("simem"))
FIRST_RUNS = {
    "piecewise": ["dataset:mice", "--cuts", "548,730,913"],
    "parametric": ["dataset:mice"],
    "scale-mixture": ["dataset:aml"],
    "regression": ["dataset:motorettes"],
    "kaplan-meier": ["dataset:aml"],
}


def _simem(*arguments: str, **environment: str) -> float:
    """Run the command with Python's bytecode cache on, and return its peak megabytes."""
    settings = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", **environment}
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    _, status, usage = os.wait4(subprocess.Popen([SIMEM, *arguments], env=settings, **quiet).pid, 0)
    if status:
        raise SystemExit(f"simem {' '.join(arguments)} failed.")
    return usage.ru_maxrss / 1e3


def _intervals() -> Iterator[Row]:
    """From a frame to a fit's table."""
    frames = [simem.simulate("piecewise", seed, **cells.TYPICAL) for seed in range(100)]
    kinds = {name: {"interval": name} for name in ("calibrated", "wald", "profile")}
    kinds["the posterior"] = {"solver": "posterior"}

    def fit_all(options: Any) -> None:
        for frame in frames:
            simem.fit_piecewise(frame, cuts=[5, 10], **options).summary()

    times = medians(*(partial(fit_all, options) for options in kinds.values()), rounds=3)
    for name, spent in zip(kinds, times):
        yield measured(
            "A piecewise fit of the typical cell", name, 1e3 * spent / len(frames), " ms"
        )
    design = {"hazards": [[0.01] * 20] * 10, "cuts": list(range(1, 20)), "masking": {"?": 0.3}}
    frame, began = simem.simulate("piecewise", 1, n=5000, stage2=0.3, **design), time.perf_counter()
    used = simem.fit_piecewise(frame, cuts=design["cuts"]).details["interval"]
    yield measured(
        "10 causes and 20 intervals, by default", used, time.perf_counter() - began, " s"
    )


def rows() -> Iterator[Row]:
    mice = ["fit", "piecewise", *FIRST_RUNS["piecewise"]]
    _simem(*mice)
    helped, fitted = medians(lambda: _simem("--help"), lambda: _simem(*mice))
    yield measured("`simem --help`", "", helped, unit=" s")
    yield measured("`simem fit piecewise` on the mice, warm", "", fitted, unit=" s")
    yield from _intervals()
    with tempfile.TemporaryDirectory() as folder:
        for model, arguments in FIRST_RUNS.items():
            began = time.perf_counter()
            _simem("fit", model, *arguments, NUMBA_CACHE_DIR=f"{folder}/{model}")
            spent = time.perf_counter() - began
            yield measured(f"The first `simem fit {model}`", "an empty cache", spent, unit=" s")
        paths = [f"{folder}/{n}.csv" for n in (10**5, 10**6)]
        for n, path in zip((10**5, 10**6), paths):
            cell = cells.thesis_cell("non-proportional", n)
            simem.simulate("piecewise", 1, **cell, stage2=0.1).to_csv(path, index=False)
        small, large = medians(
            *(lambda path=path: simem.fit_piecewise(path, cuts=[5, 10]) for path in paths)
        )
        detail = f"{shown(small)}, then {shown(large)}"
        yield measured("A CSV of 100,000 rows, then a million: time", detail, large / small)
