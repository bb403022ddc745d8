"""Check a study's tables, figures and published figures before anything runs."""

from collections.abc import Iterable, Mapping
from typing import Any

from simem.errors import InputError, at, suggest
from simem.report.records import as_levels, dimensions, rank, read_published
from simem.study.measures.performance import MEASURES
from simem.study.spec.plan import Plan


def _known(key: str, names: Iterable[str], choices: Iterable[str]) -> None:
    choices = list(choices)
    for name in names:
        if name not in choices:
            raise InputError(f"{key}: there is no '{name}'. {suggest(name, choices)}")


def _where(plan: Plan, where: Mapping[str, Any]) -> None:
    _known("where", where, [*dimensions(plan), "measure"])
    levels: dict[str, Iterable[Any]] = {
        "design": plan.study.designs,
        "method": dict.fromkeys(arm.name for cell in plan.cells for arm in cell.arms),
        "measure": MEASURES,
        **{
            f: dict.fromkeys(c.factors[f] for c in plan.cells if f in c.factors)
            for f in plan.factors
        },
    }
    for name, wanted in where.items():
        found = (
            as_levels(wanted)
            if name in levels and not (name == "method" and "source" in where)
            else []
        )
        # A list may name levels that a smaller grid leaves out, so long as it keeps one.
        absent = [
            choice for choice in found if all(rank(level, choice) is None for level in levels[name])
        ]
        if absent and (name not in plan.factors or len(absent) == len(found)):
            raise InputError(
                f"where.{name}: there is no '{absent[0]}'. {suggest(absent[0], levels[name])}"
            )


def check_artifacts(plan: Plan) -> None:
    study, known = plan.study, dimensions(plan)
    for target in (study.precision, *(design.precision for design in study.designs.values())):
        _known("precision.measure", [target.measure] if target else [], MEASURES)
    for name, table in study.tables.items():
        with at(f"tables.{name}"):
            _where(plan, table.where)
            _known("rows", table.rows, [*known, "measure"])
            _known("columns", table.columns, [*known, "measure"])
            _known("show", table.show, [*MEASURES, "value", "mcse"])
    for name, figure in study.figures.items():
        with at(f"figures.{name}"):
            _where(plan, figure.where)
            _known("x", [figure.x], known)
            _known("series", figure.series, known)
            _known("panels", figure.panels, known)
            _known("y", [figure.y], MEASURES)
    for place, entry in enumerate(study.published):
        with at(f"published.{place}"):
            read_published(plan, entry)
            _known("where", entry.where, known)
            for where in (w for varies in entry.varies for w in (varies.where, varies.over)):
                _where(plan, where)
