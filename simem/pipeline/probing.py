"""Before a run, see that each of the user's generators obeys its seed."""

from dataclasses import replace
from pathlib import Path

from simem.errors import RunError
from simem.study.code.adapters import is_own
from simem.study.run.batch import bench
from simem.study.run.guard import Lost
from simem.study.spec.plan import Plan

#: A generator that takes longer than this many seconds for one sample is not probed.
LIMIT = 5.0


def probe(out: Path, plan: Plan) -> list[str]:
    cells = {cell.generator: cell for cell in plan.cells if is_own(cell.generator)}
    cells = {g: c for g, c in cells.items() if not any(f"'{g}' draws" in w for w in plan.warnings)}
    found = []
    if not cells:
        return []
    with bench(out, plan.setting) as place:
        for generator, cell in cells.items():
            try:
                first, again, *others = place.guard.ask(replace(cell, arms=[]), None, LIMIT)
            except (Lost, RunError):  # the run itself will meet this, and say so
                continue
            if first and again and first != again:
                found.append(
                    f"The generator '{generator}' gave two different samples for one seed, so its "
                    "replicates cannot be replayed and may repeat each other. Draw only from its "
                    "first argument, rng."
                )
            elif first and set(others) == {first} and cell.replicates > 1:
                found.append(
                    f"The generator '{generator}' gave the same sample for each of the first "
                    f"{len(others) + 1} replicates. If it sets a seed of its own, remove that, and "
                    "draw from its first argument, rng."
                )
    return found
