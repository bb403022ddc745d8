"""The combinations of arguments that a design's grid, cases and cells make."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from simem.errors import InputError, suggest
from simem.study.keys import key_of
from simem.study.spec.sections import Design

RESERVED = (
    *("design", "cell", "method", "parameter", "measure", "value", "mcse"),
    *("source", "replicates", "generator", "arguments"),
)


class Level(NamedTuple):
    """Each factor's label, and the arguments that these set."""

    factors: dict[str, Any]
    arguments: dict[str, Any]


def label_of(value: Any) -> Any:
    return value if isinstance(value, int | float | str) else json.dumps(value)


def count(design: Design) -> int:
    return math.prod(
        map(len, (design.cells or [{}], *design.grid.values(), *design.cases.values()))
    )


def _axes(design: Design) -> Iterator[tuple[str, list[Level]]]:
    if design.cells:
        yield "cells", [Level({k: label_of(v) for k, v in r.items()}, r) for r in design.cells]
    for factor, levels in design.grid.items():
        pairs = levels.items() if isinstance(levels, dict) else [(label_of(v), v) for v in levels]
        yield f"grid.{factor}", [Level({factor: k}, {factor: v}) for k, v in pairs]
    for factor, cases in design.cases.items():
        yield f"cases.{factor}", [Level({factor: k}, v) for k, v in cases.items()]


def _checked_axes(design: Design) -> list[list[Level]]:
    axes, factors, taken = list[list[Level]](), set(RESERVED), set(design.fixed)
    for place, levels in _axes(design):
        named, given = ({name for level in levels for name in level[i]} for i in range(2))
        for factor in named & factors:
            raise InputError(
                f"'{factor}' already names a column of the summary. Rename the factor."
            )
        seen: dict[str, Level] = {}
        for level in levels:
            if seen.setdefault(key_of(level.factors), level) is not level:
                shown = ", ".join(f"{k}={v}" for k, v in level.factors.items())
                raise InputError(f"{place}: a level is given twice ({shown}). Remove one.")
        for name in given & taken:
            raise InputError(
                f"'{name}' is set in two places among fixed, grid, cases and cells. Keep one."
            )
        axes, factors, taken = [*axes, levels], factors | named, taken | given
    return axes


def _matches(level: Level, rule: Mapping[str, Any]) -> bool:
    """A rule gives a label or a value, or a list of either."""
    for name, wanted in rule.items():
        choices = [wanted, *wanted] if isinstance(wanted, list) else [wanted]
        if not any(name in part and part[name] in choices for part in level):
            return False
    return True


def combinations(design: Design) -> list[Level]:
    found = [
        Level(
            {k: v for level in levels for k, v in level.factors.items()},
            design.fixed | {k: v for level in levels for k, v in level.arguments.items()},
        )
        for levels in itertools.product(*_checked_axes(design))
    ]
    known = dict.fromkeys(name for level in found for part in level for name in part)
    for place, rule in enumerate(design.exclude):
        for name in set(rule) - set(known):
            raise InputError(
                f"exclude.{place}: there is no factor '{name}'. {suggest(name, known)}"
            )
        if not any(_matches(level, rule) for level in found):
            raise InputError(
                f"exclude.{place}: it matches no cell. Check its levels, or remove it."
            )
    found = [level for level in found if not any(_matches(level, r) for r in design.exclude)]
    if not found:
        raise InputError("exclude: it leaves no cell. Narrow it, or remove the design.")
    return found
