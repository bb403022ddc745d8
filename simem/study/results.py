"""The stored results of a study."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simem.errors import InputError
from simem.study.spec.plan import Plan
from simem.study.store.manifest import plan_of, read_manifest

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Results:
    """A run's results as they were when it was opened. See docs/results.md."""

    path: Path
    _manifest: dict[str, Any] | None = field(init=False, repr=False, compare=False)
    _files: dict[str, bytes] = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_manifest", read_manifest(self.path))
        object.__setattr__(self, "_files", self._read())

    def _read(self) -> dict[str, bytes]:
        paths = (self.path / name for name in ("summary.parquet", "grid.parquet"))
        return {path.name: path.read_bytes() for path in paths if path.is_file()}

    @property
    def manifest(self) -> dict[str, Any]:
        if self._manifest is None:
            raise InputError(
                f"{self.path} has no manifest.json. Run the study into this folder first."
            )
        return self._manifest

    @cached_property
    def _plan(self) -> Plan:
        return plan_of(self.manifest, self.path)

    def _table(self, name: str) -> "pd.DataFrame":
        import pyarrow as pa
        import pyarrow.parquet as pq

        if not (self._manifest or {}).get("complete", True) or name not in self._files:
            raise InputError(
                f"The run in {self.path} is not finished. Run the same command to finish it, "
                "then load it again."
            )
        try:
            return pq.ParquetFile(pa.BufferReader(self._files[name])).read().to_pandas()
        except (OSError, ValueError):
            raise InputError(
                f"{self.path / name} is damaged. Delete it and run the study again."
            ) from None

    @cached_property
    def summary(self) -> "pd.DataFrame":
        """A row for each cell, method, parameter and measure."""
        return self._table("summary.parquet")

    @cached_property
    def grid(self) -> "pd.DataFrame":
        """A row a cell."""
        return self._table("grid.parquet")

    @property
    def warnings(self) -> list[str]:
        """What may be wrong with the study, though it ran."""
        return [*self.manifest.get("warnings", ()), *self.manifest.get("remarks", ())]

    def _require_unchanged(self) -> None:
        now = read_manifest(self.path) or {}
        stamps = [
            (each.get("stamps", {}).get("fit"), each.get("complete"))
            for each in (now, self.manifest)
        ]
        if stamps[0] != stamps[1] or self._read() != self._files:
            raise InputError(
                f"The folder {self.path} has changed since these results were opened, so their "
                "fits are no longer there. Open it again with simem.load_results."
            )

    def fits(self, cell: str | None = None, method: str | None = None) -> "pd.DataFrame":
        """Every replicate behind the summary, with its cell's factors. All of it is loaded."""
        import pyarrow as pa

        from simem.study.code.returns import UNNAMED
        from simem.study.measures.summary import name_of_unnamed
        from simem.study.store.blocks import as_plain_text, tables

        grid, plan = self.grid, self._plan
        self._require_unchanged()
        parts = [
            as_plain_text(table)
            for each in plan.cells
            for arm in each.arms
            if cell in (None, each.id) and method in (None, arm.name)
            for table in tables(self.path, arm.unit, self.manifest["replicates"][each.id])
        ]
        if not parts:
            raise InputError("No cell and method have those names. The summary lists them.")
        frame = pa.concat_tables(parts).to_pandas()
        if (bare := frame["parameter"] == UNNAMED).any():
            names = {each.id: name_of_unnamed(each) for each in plan.cells}
            frame.loc[bare, "parameter"] = frame["cell"][bare].map(names)
        return frame.merge(grid[["cell", *plan.factors]], on="cell", suffixes=("", "_factor"))


def load_results(path: str | os.PathLike[str]) -> Results:
    """Open a run's folder."""
    folder = Path(path)
    if read_manifest(folder) is None and not (folder / "summary.parquet").is_file():
        raise InputError(f"'{folder}' holds no results of simem. Give the folder that a run wrote.")
    return Results(folder)
