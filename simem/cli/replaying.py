"""`simem replay`."""

import sys
import traceback
from pathlib import Path

import pandas as pd

from simem.cli import saving
from simem.errors import InputError, suggest
from simem.study.code import package as fingerprint
from simem.study.code.adapters import as_plain
from simem.study.results import load_results
from simem.study.run.replay import replay_results
from simem.text import terminal


def replay(
    folder: Path, cell_id: str, replicate: int, method: str | None, data: Path | None
) -> int:
    """Return the exit status: 1 if the generator or a method raised an exception."""
    plan = load_results(folder)._plan
    cells = [cell for cell in plan.cells if cell.id.startswith(cell_id)]
    if len(cells) != 1:
        raise InputError(
            f"No one cell is called '{cell_id}'. {suggest(cell_id, (c.id for c in plan.cells))}"
        )
    names = [arm.name for arm in cells[0].arms]
    if method not in (None, *names):
        raise InputError(f"The cell has no method '{method}'. {suggest(method, names)}")
    target = saving.destination(data and data.absolute(), (".csv", ".parquet"))
    if plan.setting.code != fingerprint.of_package():
        print("Note: simem has changed since this run, so the results may differ.", file=sys.stderr)
    print(terminal(f"{cells[0].label}, replicate {replicate}"), flush=True)
    status = 0
    try:
        with replay_results(plan, cells[0], replicate) as (sample, result):
            print(terminal(f"\nData\n{as_plain(sample)}"), flush=True)
            if target:
                saving.save(target, pd.DataFrame(as_plain(sample)).rename(columns=str), dict, str)
            for name in [method] if method else names:
                print(terminal(f"\nMethod {name}"), flush=True)
                try:
                    print(terminal(result(name)), flush=True)
                except Exception:
                    status = 1
                    print(terminal(traceback.format_exc()), file=sys.stderr, flush=True)
    except InputError:
        raise
    except Exception:
        print(terminal(traceback.format_exc()), file=sys.stderr)
        return 1
    return status
