"""A run's folder, and its manifest."""

import json
import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simem.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from simem.study.spec.plan import Plan

FORMAT_VERSION = 1


def read_manifest(out: Path) -> dict[str, Any] | None:
    """The manifest, or None if the folder has none."""
    path = out / "manifest.json"
    if not path.is_file():
        return None
    try:
        manifest = json.loads(path.read_bytes())
        version = int(manifest["format_version"])
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is damaged, or is not simem's. Move it away and run the study again, which "
            "reuses the shards, or choose another folder."
        ) from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{out} holds results of format {version}, "
            f"and this simem reads up to {FORMAT_VERSION}. "
            "Upgrade simem, or choose another folder."
        )
    return dict(manifest)


@dataclass(frozen=True)
class Results:
    """The stored results of a study. See docs/results.md."""

    path: Path

    @cached_property
    def manifest(self) -> dict[str, Any]:
        manifest = read_manifest(self.path)
        if manifest is None:
            raise InputError(
                f"{self.path} has no manifest.json. Run the study into this folder first."
            )
        return manifest

    @cached_property
    def _plan(self) -> "Plan":
        from simem.study.spec.plan import Plan

        return Plan.from_dict(self.manifest)

    def _table(self, name: str) -> "pd.DataFrame":
        import pyarrow.parquet as pq

        if (
            not (read_manifest(self.path) or {}).get("complete", True)
            or not (self.path / name).is_file()
        ):
            raise InputError(
                f"The run in {self.path} is not finished. Run the same command to finish it."
            )
        try:
            return pq.ParquetFile(self.path / name).read().to_pandas()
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

    def fits(self, cell: str | None = None, method: str | None = None) -> "pd.DataFrame":
        """Every replicate behind the summary, with its cell's factors. All of it is loaded."""
        import pyarrow as pa

        from simem.study.store.blocks import tables

        grid, plan = self.grid, self._plan
        parts = [
            table
            for each in plan.cells
            for arm in each.arms
            if cell in (None, each.id) and method in (None, arm.name)
            for table in tables(self.path, arm.unit, self.manifest["replicates"][each.id])
        ]
        if not parts:
            raise InputError("No cell and method have those names. The summary lists them.")
        frame = pa.concat_tables(parts).to_pandas()
        return frame.merge(grid[["cell", *plan.factors]], on="cell", suffixes=("", "_factor"))


def load_results(path: str | os.PathLike[str]) -> Results:
    """Open a run's folder."""
    folder = Path(path)
    if read_manifest(folder) is None and not (folder / "summary.parquet").is_file():
        raise InputError(f"'{folder}' holds no results of simem. Give the folder that a run wrote.")
    return Results(folder)
