"""Warnings that only the fitted parameters' names can give."""

import re
from collections.abc import Collection, Iterator, Mapping

from simem.errors import suggest
from simem.study.spec.patterns import matches
from simem.study.spec.plan import Plan

_COLUMN = re.compile(
    r"(?:(.+?)[._ -])?(?:(se|stderr|std_?err(?:or)?)|(lower|lo|low|lcl|lwr|ci_?lo(?:w(?:er)?)?)"
    r"|(upper|hi|high|ucl|upr|ci_?(?:hi(?:gh)?|upper))|(p|p[._-]?val(?:ue)?))",
    re.IGNORECASE,
)


def _misnamed(names: Collection[str], known: Collection[str]) -> Iterator[str]:
    for name in (name for name in names if name not in known):
        if match := _COLUMN.fullmatch(name):
            others = [other for other in names if not _COLUMN.fullmatch(other)]
            stem = match[1] or (others[0] if len(others) == 1 and name != "p" else None)
            if stem in names:
                column = ("se", "lower", "upper", "p")[(match.lastindex or 2) - 2]
                yield (
                    f"'{name}' is summarised as a parameter of its own. If it belongs to "
                    f"'{stem}', return it as '{stem}.{column}'."
                )


def remarks(plan: Plan, parameters: Mapping[str, Collection[str]]) -> list[str]:
    """`parameters` has the names that each design's methods gave."""
    found = []
    for name, design in plan.study.designs.items():
        names = [p for p in parameters.get(name, ()) if p not in ("all", "iterations", "loglik")]
        truths = dict.fromkeys(t for cell in plan.cells if cell.design == name for t in cell.truth)
        for key in (key for key in truths if names and key not in parameters[name]):
            found.append(
                f"designs.{name}.truth: no method gives '{key}', so that true value is not used. "
                f"{suggest(key, names)}"
            )
        for label, pool in design.pooled.items():
            if names and not any(matches(each, pool.parameters) for each in names):
                found.append(
                    f"designs.{name}.pooled.{label}: no parameter matches. "
                    f"{suggest(pool.parameters[0], names)}"
                )
        if any(":" in method.estimator for method in design.methods.values()):
            found += [f"designs.{name}: {text}" for text in _misnamed(names, truths)]
    return found
