"""A resolved study: its cells, and where each method's results belong."""

import json
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from simem.study.spec.sections import Precision, Study


@dataclass(frozen=True)
class Arm:
    """One method in one cell. `key` seeds it, and `unit` names the folder of its shards."""

    name: str
    estimator: str
    options: dict[str, Any]
    diagnose: bool
    key: str
    unit: str


@dataclass(frozen=True)
class Cell:
    """`key` seeds its samples. With a precision target, `replicates` is the floor."""

    id: str
    design: str
    factors: dict[str, Any]
    generator: str
    arguments: dict[str, Any]
    key: str
    replicates: int
    truth: dict[str, float]
    arms: list[Arm]

    @property
    def label(self) -> str:
        return ", ".join(
            [self.design, *(f"{name}={level}" for name, level in self.factors.items())]
        )


@dataclass(frozen=True)
class Setting:
    """All that a worker needs, besides a cell."""

    folder: str  # the study file's
    sources: dict[str, list[str]]
    time_limit: float | None
    code: str


@dataclass(frozen=True)
class Plan:
    study: Study
    cells: list[Cell]
    setting: Setting

    @cached_property
    def factors(self) -> list[str]:
        return list(dict.fromkeys(name for cell in self.cells for name in cell.factors))

    def precision(self, cell: Cell) -> Precision | None:
        design = self.study.designs[cell.design]
        inherited = None if design.replicates or design.data else self.study.precision
        return design.precision or inherited

    def to_dict(self) -> dict[str, Any]:
        cells = [{**vars(cell), "arms": [*map(vars, cell.arms)]} for cell in self.cells]
        return {"study": self.study.model_dump(), "cells": cells, "setting": asdict(self.setting)}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Self:
        cells = [Cell(**{**c, "arms": [Arm(**arm) for arm in c["arms"]]}) for c in values["cells"]]
        return cls(Study.model_validate(values["study"]), cells, Setting(**values["setting"]))

    @classmethod
    def read(cls, path: Path) -> Self:
        return cls.from_dict(json.loads(path.read_bytes()))
