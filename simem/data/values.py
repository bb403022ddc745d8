"""Read numbers and yes-or-no values from a column."""

import re

import numpy as np

from simem.arrays import Bools, Floats
from simem.data.table import Table

_TRUE = {"1", "1.0", "1,0", "true", "t", "yes", "y", "vrai", "wahr", "verdadero"}
_FALSE = {"0", "0.0", "0,0", "false", "no", "n", "faux", "falsch", "falso"}
_FAILED = {"failed", "failure", "fail", "dead", "died", "death", "event"}
CENSORED_WORDS = {"censored", "suspended", "suspension", "alive", "survived", "running"}
_SPACERS = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")


def _could_be_thousands(text: str, mark: str) -> bool:
    return bool(re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+", text))


def _decimal_mark(table: Table, column: int, texts: list[str], codes: np.ndarray) -> str:
    """Infer the decimal mark from the whole column, or refuse if it could be either."""
    evidence = set()
    for text in texts:
        marks = [character for character in text if character in ".,"]
        if len(marks) > 1 and len(set(marks)) == 1:
            evidence.add("," if marks[0] == "." else ".")
        elif marks and not _could_be_thousands(text, marks[-1]):
            evidence.add(marks[-1])
    if len(evidence) == 1:
        return evidence.pop()
    commas = np.array(["," in text for text in texts])
    points = np.array(["." in text for text in texts])
    if evidence:
        problem = "the column mixes decimal commas and points. Use one mark throughout."
        table.refuse(commas[codes], column, problem)
    native, foreign = (",", points) if table.separator == ";" else (".", commas)
    table.refuse(
        foreign[codes],
        column,
        "this is ambiguous: the mark may start decimals or group thousands. "
        "Name the decimal mark with --decimal . or --decimal ,",
    )
    return native


def _number(text: str, decimal: str) -> float:
    grouping = "," if decimal == "." else "."
    whole = text.partition(decimal)[0]
    if "_" in text or (grouping in text and not _could_be_thousands(whole, grouping)):
        return np.nan
    try:
        return float(text.replace(grouping, "").replace(decimal, "."))
    except ValueError:
        return np.nan


def _plain_numbers(table: Table, column: int, decimal: str | None) -> Floats | None:
    """The fast path, for columns that need no interpretation."""
    values = table.columns[column]
    if values.dtype.kind in "iuf":
        return values.astype(float)
    if values.dtype.kind != "O" or (table.separator and decimal == ","):
        return None
    try:
        if table.separator:
            joined = "".join(values)
            if "_" in joined or (table.separator == ";" and "." in joined and decimal is None):
                return None
        elif decimal == "," or any(isinstance(value, bool) for value in values):
            return None
        return values.astype(float)
    except (TypeError, ValueError):
        return None


def numbers(table: Table, column: int, decimal: str | None) -> Floats:
    """A column as floats, NaN where it is blank."""
    plain = _plain_numbers(table, column, decimal)
    if plain is not None:
        return plain
    if table.columns[column].dtype.kind in "mM":
        problem = "these are dates or durations. Give each unit's age as a plain number."
        table.refuse(np.ones(len(table.rows), dtype=bool), column, problem)
    codes, texts = table.levels(column)
    texts = [_SPACERS.sub("", text.replace("−", "-")) for text in texts]
    numeric = [text if re.fullmatch(r"[\d.,eE+-]+", text) else "" for text in texts]
    mark = decimal or _decimal_mark(table, column, numeric, codes)
    parsed = np.array([_number(text, mark) for text in texts])
    unreadable = np.isnan(parsed) & np.array([bool(text) for text in texts])
    problem = "this is not a number. Write plain numbers, without units, dates or notes."
    table.refuse(unreadable[codes], column, problem)
    return parsed[codes]


def flags(table: Table, column: int, *, event: bool = False) -> Bools:
    """A yes-or-no column. An event column may also use words such as `failed`."""
    values = table.columns[column]
    if values.dtype.kind in "biuf" and ((values == 0) | (values == 1)).all():
        return values == 1
    codes, texts = table.levels(column)
    words = [re.sub(r"(?<=\d)[.,]0+$", "", text.casefold()) for text in texts]
    yes, no = (_TRUE | _FAILED, _FALSE | CENSORED_WORDS) if event else (_TRUE, _FALSE)
    # F is "false" beside T, and "failed" beside S, as reliability software writes it.
    if event and {"s", "c"} & set(words):
        yes, no = yes | {"f"}, no | {"s", "c"}
    elif "t" in words or not event:
        no = no | {"f"}
    problem = "write 1 or 0, or TRUE or FALSE."
    if event and "2" in words and set(words) <= {"1", "2"}:
        problem = (
            "the events are coded 1/2, which may mean censored/failed or two causes. "
            "Recode to 1 for failed and 0 for censored, or use --column cause=NAME for causes."
        )
    elif event:
        problem = (
            "write 1 for failed and 0 for censored. "
            "If the column holds causes, with 0 for censored, use --column cause=NAME."
        )
    table.refuse(np.array([w not in yes and w not in no for w in words])[codes], column, problem)
    return np.array([word in yes for word in words])[codes]
