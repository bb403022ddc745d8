"""Read causes and masking groups from their many spellings."""

import functools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from simem.arrays import Ints
from simem.data.table import Table
from simem.data.values import CENSORED_WORDS, flags
from simem.errors import InputError

MAX_CAUSES = 50
MAX_GROUPS = 1000
#: Stand-ins for a list of labels: nothing written, censored, and any cause at all.
BLANK: tuple[str, ...] = ()
NO_FAILURE = ("0",)
ANY = ("?",)
_UNKNOWN_WORDS = {"?", "??", "unknown", "masked", "undetermined"}


@dataclass(frozen=True)
class Findings:
    """Each row's index into a list of distinct findings, each a tuple of labels."""

    codes: Ints
    levels: list[tuple[str, ...]]

    def equal(self, finding: tuple[str, ...]) -> np.ndarray:
        return np.array([level == finding for level in self.levels])[self.codes]


@functools.lru_cache(maxsize=1024)
def _label(text: str) -> str:
    text = text.strip().strip("'\"")
    whole = re.fullmatch(r"\+?0*(\d+)([.,]0+)?", text)
    return whole[1] if whole else text


@functools.lru_cache(maxsize=1024)
def parse_finding(text: str) -> tuple[str, ...]:
    """Split `1|3`, `{1, 3}`, `3;1` or `c(1, 3)` into labels."""
    bracketed = re.fullmatch(r"(?:c?\(([^()]*)\))|(?:\{([^{}]*)\})|(?:\[([^][]*)\])", text)
    if bracketed:
        text = next(inner for inner in bracketed.groups() if inner is not None).strip()
    else:
        text = _label(text)
        if re.fullmatch(r"\d+[.,]\d+", text):
            raise InputError(
                "this is ambiguous: it may be a decimal number or a group of causes. "
                "Write a group as 1|3 or {1,3}, and a cause as a whole number or a word."
            )
    if text.casefold() in _UNKNOWN_WORDS:
        return ANY
    if text.casefold() in CENSORED_WORDS:
        return NO_FAILURE
    if re.fullmatch(r"\d+([ +/&]+\d+)+", text):
        text = re.sub(r"[ +/&]+", "|", text)
    labels = tuple(dict.fromkeys(_label(part) for part in re.split(r"[|;,]", text) if part.strip()))
    if len(labels) > 1 and {"0", "?"} & set(labels):
        raise InputError("a group cannot hold 0 (censored) or ? (any cause). List only causes.")
    if any(re.fullmatch(r"-\d+(\.0+)?", label) for label in labels):
        raise InputError("a negative code is not a cause. Write ? for unknown and 0 for censored.")
    return labels


def read_findings(table: Table, column: int) -> Findings:
    codes, texts = table.levels(column)
    if len(texts) > 20 * MAX_GROUPS:
        raise too_many(len(texts), f"distinct values in '{table.names[column]}'", MAX_GROUPS)
    levels = []
    for text in texts:
        try:
            levels.append(parse_finding(text))
        except InputError as error:
            table.refuse(np.array([other == text for other in texts])[codes], column, str(error))
    return Findings(codes, levels)


def read_indicators(table: Table, columns: dict[str, int]) -> Findings:
    """Findings from one Boolean column a cause."""
    if len(columns) > MAX_CAUSES:
        raise too_many(len(columns), "causes", MAX_CAUSES)
    bits = np.zeros(len(table.rows), dtype=np.int64)
    for place, column in enumerate(columns.values()):
        bits |= flags(table, column).astype(np.int64) << place
    patterns, codes = np.unique(bits, return_inverse=True)
    if len(patterns) > MAX_GROUPS + MAX_CAUSES + 1:
        raise too_many(len(patterns), "masking groups", MAX_GROUPS)
    levels = [
        tuple(label for place, label in enumerate(columns) if pattern >> place & 1)
        for pattern in patterns
    ]
    return Findings(codes, levels)


def order_causes(labels: Iterable[str], declared: Sequence[str] = ()) -> tuple[str, ...]:
    """Distinct labels, ignoring case, with numbers in numeric order."""
    spelling: dict[str, str] = {}
    for label in (*map(_label, declared), *sorted(labels)):
        spelling.setdefault(label.casefold(), label)
    if len(spelling) > MAX_CAUSES:
        raise too_many(len(spelling), "causes", MAX_CAUSES)

    def natural(label: str) -> list[str]:
        return [
            part.zfill(30) if part.isdigit() else part
            for part in re.split(r"(\d+)", label.casefold())
        ]

    return tuple(sorted(spelling.values(), key=natural))


def too_many(found: int, what: str, limit: int) -> InputError:
    return InputError(
        f"The data have {found:,} {what}, past the limit of {limit:,}. "
        "Check that the cause column is the right one, or merge rare causes."
    )
