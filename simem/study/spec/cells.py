"""Expand a study into cells, checking every argument and option before anything runs."""

import inspect
import itertools
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from simem.errors import InputError, at, suggest
from simem.study.code import adapters, slips
from simem.study.code.returns import flatten
from simem.study.keys import key_of
from simem.study.spec.basis import StudyCode
from simem.study.spec.plan import Arm, Cell, Plan
from simem.study.spec.sections import Design, Study

MAX_CELLS = 20_000
MAX_ARMS = 200_000
MAX_PLAN_BYTES = 200_000_000
RESERVED = (
    "design",
    "cell",
    "method",
    "parameter",
    "measure",
    "value",
    "mcse",
    "source",
    "replicates",
    "generator",
    "arguments",
)


def _axes(design: Design) -> dict[str, list[tuple[Any, dict[str, Any]]]]:
    """Each factor's levels: a label, and the arguments that it sets."""
    axes, taken = {}, set(design.fixed)
    for factor, levels in (*design.grid.items(), *design.cases.items()):
        if factor in RESERVED or factor in axes:
            raise InputError(
                f"'{factor}' already names a column of the summary. Rename the factor."
            )
        pairs = (
            list(levels.items()) if isinstance(levels, dict) else [(_label(v), v) for v in levels]
        )
        if len({key_of(label) for label, _ in pairs}) < len(pairs):
            raise InputError(f"grid.{factor}: a level is given twice. Remove one.")
        axes[factor] = [(k, {factor: v} if factor in design.grid else v) for k, v in pairs]
        given = {name for _, arguments in axes[factor] for name in arguments}
        for name in given & taken:
            raise InputError(
                f"'{name}' is set in two places among fixed, grid and cases. Keep one."
            )
        taken |= given
    return axes


def _label(value: Any) -> Any:
    return value if isinstance(value, int | float | str) else json.dumps(value)


def _fill(value: Any, arguments: Mapping[str, Any], used: set[str]) -> Any:
    """Replace `$name` by the cell's argument of that name."""
    if isinstance(value, dict):
        return {key: _fill(item, arguments, used) for key, item in value.items()}
    if isinstance(value, list):
        return [_fill(item, arguments, used) for item in value]
    if not (isinstance(value, str) and value[:1] == "$" and value[1:].isidentifier()):
        return value
    if value[1:] not in arguments:
        raise InputError(f"{value} names no argument of the cell. {suggest(value[1:], arguments)}")
    used.add(value[1:])
    return arguments[value[1:]]


class _Resolver:
    def __init__(self, study: Study, code: StudyCode) -> None:
        self.study, self.code = study, code
        self.bases: dict[str, dict[str, Any]] = {}
        self.warnings: dict[str, None] = {}

    def truth(
        self, design: Design, arguments: Mapping[str, Any], used: set[str]
    ) -> dict[str, float]:
        given: Any = design.truth
        try:
            if isinstance(given, str):
                function = adapters.load_function(given)
                names, everything = (
                    inspect.signature(function).parameters,
                    adapters.takes_any(given),
                )
                given = function(**{k: v for k, v in arguments.items() if everything or k in names})
            # A bare argument name serves as well as $name.
            given = {
                k: f"${v}" if isinstance(v, str) and v in arguments else v for k, v in given.items()
            }
            return {
                name.removesuffix(".estimate"): number
                for key, value in _fill(given, arguments, used).items()
                for name, number in flatten(
                    str(key), float(value) if isinstance(value, str) else value
                )
            }
        except Exception as error:
            if isinstance(error, InputError) and "The estimator" not in str(error):
                raise
            raise InputError(
                f"{type(error).__name__}: {error}. Give each parameter a number or an argument's "
                "name, or give a module:function that returns a mapping of numbers."
            ) from None

    def cell(
        self, name: str, design: Design, factors: dict[str, Any], given: dict[str, Any]
    ) -> Cell:
        used: set[str] = set()
        with at("arguments"):
            given = _fill(given, given, used)
        options = {}
        for label, method in design.methods.items():
            with at(f"methods.{label}"):
                options[label] = _fill(method.model_extra, given, used)
                adapters.fitter(method.estimator, options[label])
        reached = set(used)
        with at("truth"):
            truth = self.truth(design, given, used)
        generator, data = design.generator or "data", {"data": design.data} if design.data else {}
        with at("generator"):
            named = adapters.accepted(generator)
        # An argument that serves only as a $name seeds nothing. A generator gets it if it can.
        seeding = {k: v for k, v in given.items() if k in named or k not in used} | data
        arguments = given if adapters.takes_any(generator) else seeding
        with at(f"arguments of {generator}"):
            adapters.sampler(generator, arguments, self.code.folder)
        key = key_of(self.study.seed, generator, seeding)
        identity = key_of(name, factors)[:8] + key_of(generator, given)[:4]
        warned = slips.of_generator(generator, arguments, used - reached - set(arguments))
        arms = []
        for label, method in design.methods.items():
            warned += slips.of_estimator(method.estimator, options[label], set(given) - reached)
            basis = self.code.basis(key, generator, arguments, method, options[label])
            unit, own = (
                key_of(basis, identity, label),
                key_of(key, method.estimator, options[label]),
            )
            self.bases[unit] = basis
            arms.append(Arm(label, method.estimator, options[label], method.diagnose, own, unit))
        self.warnings |= dict.fromkeys(warned)
        precision = design.precision or (None if design.replicates else self.study.precision)
        floor = precision.min if precision else design.replicates or self.study.replicates
        count = 1 if design.data else floor
        return Cell(identity, name, factors, generator, arguments, key, count, truth, arms)


def _check_size(study: Study) -> None:
    cells = arms = size = 0
    for design in study.designs.values():
        count = math.prod(len(levels) for levels in (*design.grid.values(), *design.cases.values()))
        cells, arms = cells + count, arms + count * len(design.methods)
        size += count * len(
            json.dumps([design.fixed, [m.model_extra for m in design.methods.values()]])
        )
    if cells > MAX_CELLS or arms > MAX_ARMS or size > MAX_PLAN_BYTES:
        raise InputError(
            f"designs: the grid has {cells:,} cells. The limits are {MAX_CELLS:,} cells, "
            f"{MAX_ARMS:,} "
            f"pairs of a cell and a method, and {MAX_PLAN_BYTES // 10**6} MB of arguments. "
            "Use fewer levels, or split the study."
        )


def build_plan(study: Study, path: Path, imported: Sequence[str] = ()) -> Plan:
    """`imported` lists files that earlier runs were seen to import, which count as `depends`."""
    cells = []
    with at(path.name):
        _check_size(study)
        code = StudyCode(study, path.parent.resolve(), imported)
        resolver = _Resolver(study, code)
        with code.loaded():
            for name, design in study.designs.items():
                with at(f"designs.{name}"):
                    if design.reference not in (None, *design.methods):
                        raise InputError(
                            "reference: it must name a method. "
                            f"{suggest(design.reference, design.methods)}"
                        )
                    axes = _axes(design)
                    for levels in itertools.product(*axes.values()):
                        factors = {factor: label for factor, (label, _) in zip(axes, levels)}
                        given = design.fixed | {k: v for _, more in levels for k, v in more.items()}
                        cells.append(resolver.cell(name, design, factors, given))
    names = dict.fromkeys(name for cell in cells for name in cell.factors)
    for cell in cells:  # what one design varies, another may fix
        fixed = study.designs[cell.design].fixed
        cell.factors.update({name: _label(fixed[name]) for name in names if name in fixed})
    return Plan(study, cells, code.setting(), list(resolver.warnings), resolver.bases)
