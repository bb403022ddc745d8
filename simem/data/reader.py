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
from simem.data.events import first_stage, which_failed, with_causes
from simem.data.files import open_table
from simem.data.headers import HEADERS, find_column, find_roles, header_key, overlooked
from simem.data.lifetimes import Lifetimes
from simem.data.table import Table, from_frame
from simem.data.values import flags, numbers
from simem.errors import InputError, listing
from simem.options import Labels

Data: TypeAlias = pd.DataFrame | str | os.PathLike[str] | Lifetimes


class ReadOptions(TypedDict, total=False):
    """How to read the data. See docs/data.md."""

    columns: Mapping[str, str]
    causes: Labels
    blank_cause: Literal["censored", "unknown"]
    decimal: Literal[".", ","]
    encoding: str
    sheet: str


def load_table(data: Data, options: Mapping[str, Any]) -> Table:
    if isinstance(data, pd.DataFrame):
        return from_frame(data)
    if isinstance(data, Lifetimes):
        return from_frame(data.to_frame())
    if not isinstance(data, str | os.PathLike):
        raise InputError(f"The data must be a DataFrame or a path, not {type(data).__name__}.")
    chosen = options.get("columns", {}).get("time")
    wanted = {header_key(chosen)} if chosen else set(HEADERS["time"])

    def is_header(cells: Sequence[str]) -> bool:
        return any(header_key(cell) in wanted for cell in cells)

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
    roles = find_roles(table, options.get("columns", {}))
    if not len(table.rows):
        raise InputError("The data have a header but no rows. Add a row for each unit.")
    decimal = options.get("decimal")
    time = _times(table, roles["time"], decimal, signed)
    count = _counts(table, roles.get("count"), decimal)
    carried = {name: find_column(table, name) for name in extra}
    findings, column = first_stage(table, roles, set(carried.values()), causes is not False)
    failed = which_failed(table, roles, findings, column, options.get("blank_cause"))
    lifetimes = replace(
        Lifetimes.single_cause(time, failed),
        count=count,
        rows=table.rows,
        extra={name: _covariate(table, index, decimal) for name, index in carried.items()},
        notes=(*table.notes, *overlooked(table, roles, set(carried.values()))),
    )
    if causes is False or (causes is None and findings is None):
        return lifetimes
    if findings is None:
        raise InputError(
            f"There is no 'cause' column among: {listing(table.names, 12)}. "
            "Name it with --column cause=NAME."
        )
    return with_causes(lifetimes, table, roles, findings, options.get("causes", ()))


def read_flags(table: Table, name: str, needed: Bools) -> Ints:
    """A yes-or-no column as 1 and 0, read only in the rows where it is needed."""
    column = find_column(table, name)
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
