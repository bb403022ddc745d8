"""The one reader: from a DataFrame or a file to checked lifetimes."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from typing_extensions import TypedDict

from simem.arrays import Bools, Floats, Ints
from simem.data import causes as labels
from simem.data.files import open_table
from simem.data.lifetimes import CENSORED, UNRESOLVED, Lifetimes, ordered_groups
from simem.data.table import Table, from_frame
from simem.data.values import flags, numbers
from simem.errors import InputError, listing, suggest
from simem.options import Labels

Data: TypeAlias = pd.DataFrame | str | os.PathLike[str] | Lifetimes
_HEADERS = {
    "time": ("time", "t"),
    "event": ("event", "status", "delta"),
    "cause": ("cause", "candidates"),
    "stage2": ("stage2", "stagetwo"),
    "count": ("count",),
}
_COUNT_LIKE = {"counts", "n", "freq", "frequency", "qty", "quantity", "weight", "weights", "units"}
_CENSORING_LIKE = {"censored", "censor", "cens", "censoring", "rightcensored", "failed"}


class ReadOptions(TypedDict, total=False):
    """How to read the data. See docs/data.md."""

    columns: Mapping[str, str]
    causes: Labels
    blank_cause: Literal["censored", "unknown"]
    decimal: Literal[".", ","]
    encoding: str
    sheet: str


def _key(name: str) -> str:
    """A header without its case, spacing or trailing unit, as in `Time (h)`."""
    return re.sub(r"\s*[(\[].*[)\]]$|[\W_]", "", name.strip().casefold())


def _find(table: Table, names: Sequence[str]) -> int | None:
    keys = [_key(name) for name in table.names]
    for name in names:
        found = [index for index, key in enumerate(keys) if key == _key(name)]
        exact = [index for index in found if table.names[index] == name]
        if len(found) > 1 and (len(exact) != 1 or name in _HEADERS):
            twins = listing(repr(table.names[index]) for index in found)
            raise InputError(f"Several columns could be '{name}': {twins}. Rename all but one.")
        if found:
            return (exact or found)[0]
    return None


def _roles(table: Table, chosen: Mapping[str, str]) -> dict[str, int]:
    roles: dict[str, int] = {}
    for role, name in chosen.items():
        if role not in _HEADERS:
            raise InputError(f"'{role}' is not a column role. {suggest(role, _HEADERS)}")
        roles[role] = _require(table, name)
    for role, headers in _HEADERS.items():
        index = None if role in roles else _find(table, headers)
        if index is not None and index not in roles.values():
            roles[role] = index
    if "time" not in roles:
        raise InputError(
            f"There is no 'time' column among: {listing(table.names, 12)}. "
            "Add a header row that has one, or name it with --column time=NAME."
        )
    return roles


def _require(table: Table, name: str) -> int:
    index = table.names.index(name) if table.names.count(name) == 1 else _find(table, [name])
    if index is None:
        raise InputError(f"There is no column '{name}'. {suggest(name, table.names)}")
    return index


def load_table(data: Data, options: Mapping[str, Any]) -> Table:
    if isinstance(data, pd.DataFrame):
        return from_frame(data)
    if isinstance(data, Lifetimes):
        return from_frame(data.to_frame())
    if not isinstance(data, str | os.PathLike):
        raise InputError(f"The data must be a DataFrame or a path, not {type(data).__name__}.")
    chosen = options.get("columns", {}).get("time")
    wanted = {_key(chosen)} if chosen else set(_HEADERS["time"])

    def is_header(cells: Sequence[str]) -> bool:
        return any(_key(cell) in wanted for cell in cells)

    return open_table(Path(data), is_header, options.get("encoding"), options.get("sheet"))


def read_lifetimes(
    data: Data | Table,
    options: Mapping[str, Any],
    *,
    causes: bool | None = True,
    extra: Sequence[str] = (),
    signed: bool = False,
) -> Lifetimes:
    """Read and check lifetime data.

    Without `causes`, every failure counts as one and the same cause; with None, only where
    the data name no causes. `extra` names further
    columns to carry along: as numbers where they are numbers, and otherwise as text.
    A `signed` time is a regression's response, which may be negative.
    """
    if isinstance(data, Lifetimes) and all(name in data.extra for name in extra):
        return data
    table = data if isinstance(data, Table) else load_table(data, options)
    roles = _roles(table, options.get("columns", {}))
    if not len(table.rows):
        raise InputError("The data have a header but no rows. Add a row for each unit.")
    decimal = options.get("decimal")
    time = _times(table, roles["time"], decimal, signed)
    count = _counts(table, roles.get("count"), decimal)
    carried = {name: _require(table, name) for name in extra}
    findings, column = _findings(table, roles, set(carried.values()), causes is not False)
    failed = _failed(table, roles, findings, column, options.get("blank_cause"))
    lifetimes = replace(
        Lifetimes.single_cause(time, failed),
        count=count,
        rows=table.rows,
        extra={name: _covariate(table, index, decimal) for name, index in carried.items()},
        notes=(*table.notes, *_overlooked(table, roles, set(carried.values()))),
    )
    if causes is False or (causes is None and findings is None):
        return lifetimes
    if findings is None:
        raise InputError(
            f"There is no 'cause' column among: {listing(table.names, 12)}. "
            "Name it with --column cause=NAME."
        )
    return _with_causes(lifetimes, table, roles, findings, options.get("causes", ()))


def read_flags(table: Table, name: str, needed: Bools) -> Ints:
    """A yes-or-no column as 1 and 0, read only in the rows where it is needed."""
    column = _require(table, name)
    part = replace(table, columns=[c[needed] for c in table.columns], rows=table.rows[needed])
    values = np.zeros(len(needed), dtype=int)
    values[needed] = flags(part, column) if needed.any() else 0
    return values


def _times(table: Table, column: int, decimal: str | None, signed: bool) -> Floats:
    time = numbers(table, column, decimal)
    if not (np.isfinite(time) & (time >= 0)).all():
        table.refuse(np.isnan(time), column, "the time is missing. Fill it in or remove the row.")
        advice = "the time is infinite. Give the last time seen, and mark the unit as censored."
        table.refuse(np.isinf(time), column, advice)
        table.refuse(
            (time < 0) & (not signed),
            column,
            "the time is negative. Measure it from the start of life.",
        )
    return time


def _counts(table: Table, column: int | None, decimal: str | None) -> Floats:
    if column is None:
        return np.ones(len(table.rows))
    count = numbers(table, column, decimal)
    remedy = "Give the number of units that the row stands for."
    table.refuse(np.isnan(count), column, f"the count is missing. {remedy}")
    table.refuse(count < 0, column, f"the count is negative. {remedy}")
    table.refuse(count > 1e12, column, f"the count is past the limit of 1e12. {remedy}")
    table.refuse(count != np.round(count), column, f"the count is not a whole number. {remedy}")
    table.refuse(np.full(len(count), not count.any()), column, f"every count is zero. {remedy}")
    return count


def _covariate(table: Table, column: int, decimal: str | None) -> np.ndarray:
    advice = "the value is missing or infinite. Fill it in or remove the row."
    if table.columns[column].dtype.kind not in "iuf":
        codes, texts = table.levels(column)
        table.refuse(np.array([not text for text in texts])[codes], column, advice)
        # One slip in a numeric column must not turn it into a set of categories.
        numeric = np.array([bool(re.fullmatch(r"[+−-]?[.,]?\d[\d.,eE' +-]*", t)) for t in texts])
        if numeric[codes].mean() <= 0.5:
            return np.array(texts, dtype=object)[codes]
    values = numbers(table, column, decimal)
    table.refuse(~np.isfinite(values), column, advice)
    return values


def _overlooked(table: Table, roles: Mapping[str, int], used: set[int]) -> list[str]:
    """Point at unused columns that look as if they were meant to be used."""
    notes = []
    for index, name in enumerate(table.names):
        if index in used or index in roles.values():
            continue
        key = _key(name)
        role = "count" if key in _COUNT_LIKE else "event" if key in _CENSORING_LIKE else None
        if key.startswith(("stage", "secondstage")):
            role = "stage2"
        if role and role not in roles:
            notes.append(f"Column '{name}' was not used. To read it, add --column {role}={name}.")
    return notes


def _findings(
    table: Table, roles: Mapping[str, int], used: set[int], wanted: bool
) -> tuple[labels.Findings | None, int]:
    if "cause" in roles:
        if wanted:
            return labels.read_findings(table, roles["cause"]), roles["cause"]
        # Only censoring matters here, so any spelling of a group will do.
        codes, texts = table.levels(roles["cause"])
        levels = []
        for text in texts:
            try:
                levels.append(labels.parse_finding(text))
            except InputError:
                if "event" not in roles and text.startswith("-"):
                    return labels.read_findings(table, roles["cause"]), roles["cause"]
                levels.append(labels.ANY)
        return labels.Findings(codes, levels), roles["cause"]
    indicators = {
        match[1]: index
        for index, name in enumerate(table.names)
        if (match := re.fullmatch(r"x([1-9]\d*)", _key(name))) and index not in used
    }
    if len(indicators) > 1 and (wanted or "event" not in roles):
        return labels.read_indicators(table, indicators), min(indicators.values())
    return None, roles["time"]


def _failed(
    table: Table,
    roles: Mapping[str, int],
    findings: labels.Findings | None,
    column: int,
    blank_cause: str | None,
) -> Bools:
    if findings is None:
        if "event" not in roles:
            raise InputError(
                f"There is no 'event' or 'cause' column among: {listing(table.names, 12)}. Add "
                "'event', with 1 for failed and 0 for censored, or use --column event=NAME."
            )
        return flags(table, roles["event"], event=True)
    blank, censored = findings.equal(labels.BLANK), findings.equal(labels.NO_FAILURE)
    if "event" in roles:
        failed = flags(table, roles["event"], event=True)
        problem = "the event says failed but the cause says censored. Write ? if it is unknown."
        table.refuse(failed & censored, column, problem)
        if "cause" in roles:
            named = ~(blank | censored | findings.equal(labels.ANY))
            problem = "the event says censored but a cause is given. Correct one of the two."
            table.refuse(~failed & named, column, problem)
        return failed
    if blank_cause is None:
        problem = (
            "the cause is blank and there is no 'event' column, so the unit may be censored or "
            "may have failed of an unknown cause. Say which with --blank-cause censored or "
            "--blank-cause unknown."
        )
        table.refuse(blank, column, problem)
    return ~censored & ~(blank & (blank_cause == "censored"))


def _with_causes(
    lifetimes: Lifetimes,
    table: Table,
    roles: Mapping[str, int],
    first: labels.Findings,
    declared: Sequence[str],
) -> Lifetimes:
    failed, special = lifetimes.failed, (labels.BLANK, labels.NO_FAILURE, labels.ANY)
    second = labels.read_findings(table, roles["stage2"]) if "stage2" in roles else None
    seen = [first.levels[code] for code in np.unique(first.codes[failed])]
    named = {
        label
        for level in (*seen, *(second.levels if second else ()))
        if level not in special
        for label in level
    }
    causes = labels.order_causes(named, declared)
    if declared and len(causes) > len(labels.order_causes((), declared)):
        others = set(causes) - set(labels.order_causes((), declared))
        raise InputError(f"The data name causes that --causes lacks: {listing(sorted(others))}.")
    if len(causes) < 2 and any(level in special for level in seen):
        raise InputError(
            "Some failures have an unknown cause, but the data name fewer than two causes. "
            "List all the possible causes with --causes, such as --causes 1,2."
        )
    causes = causes or ("1",)
    index = {cause.casefold(): place for place, cause in enumerate(causes)}

    def members(level: tuple[str, ...]) -> tuple[int, ...]:
        if level in special:
            return tuple(range(len(causes)))
        return tuple(sorted({index.get(label.casefold(), 0) for label in level}))

    groups = ordered_groups(len(causes), [members(level) for level in seen])
    if len(groups) - len(causes) > labels.MAX_GROUPS:
        raise labels.too_many(len(groups) - len(causes), "masking groups", labels.MAX_GROUPS)
    place = {group: number for number, group in enumerate(groups)}
    group = np.array([place.get(members(level), CENSORED) for level in first.levels])[first.codes]
    group = np.where(failed, group, CENSORED)
    stage2 = lifetimes.stage2
    if second:
        column = roles["stage2"]
        several = np.array([len(level) > 1 for level in second.levels])[second.codes]
        table.refuse(several, column, "stage two must name one cause. Otherwise leave it blank.")
        found = [UNRESOLVED if level in special else members(level)[0] for level in second.levels]
        stage2 = np.array(found)[second.codes]
        given = stage2 != UNRESOLVED
        table.refuse(given & ~failed, column, "a censored unit has no cause. Leave it blank.")
        holds = np.array([[cause in g for cause in range(len(causes))] for g in groups])
        problem = "the stage-two cause is outside the stage-one group. Correct one of the two."
        table.refuse(given & ~holds[group, stage2], column, problem)
        stage2 = np.where(group >= len(causes), stage2, UNRESOLVED)
    notes = lifetimes.notes
    if merged := sorted(named - set(causes)):
        notes = (*notes, f"Labels that differ only in case were merged: {listing(merged)}.")
    return replace(lifetimes, group=group, stage2=stage2, causes=causes, groups=groups, notes=notes)
