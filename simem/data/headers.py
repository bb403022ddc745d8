"""Find the column that plays each role."""

import functools
import re
from collections.abc import Mapping, Sequence

from simem.data.table import Table
from simem.errors import InputError, listing, suggest

HEADERS = {
    "time": ("time", "t"),
    "event": ("event", "status", "delta"),
    "cause": ("cause", "candidates"),
    "stage2": ("stage2", "stagetwo"),
    "count": ("count",),
}
_COUNT_LIKE = {"counts", "n", "freq", "frequency", "qty", "quantity", "weight", "weights", "units"}
_CENSORING_LIKE = {"censored", "censor", "cens", "censoring", "rightcensored", "failed"}


@functools.lru_cache(maxsize=1024)
def header_key(name: str) -> str:
    """A header without its case, spacing or trailing unit, as in `Time (h)`."""
    return re.sub(r"\s*[(\[].*[)\]]$|[\W_]", "", name.strip().casefold())


def _find(table: Table, names: Sequence[str]) -> int | None:
    keys = [header_key(name) for name in table.names]
    for name in names:
        found = [index for index, key in enumerate(keys) if key == header_key(name)]
        exact = [index for index in found if table.names[index] == name]
        if len(found) > 1 and (len(exact) != 1 or name in HEADERS):
            twins = listing(repr(table.names[index]) for index in found)
            raise InputError(f"Several columns could be '{name}': {twins}. Rename all but one.")
        if found:
            return (exact or found)[0]
    return None


def find_roles(table: Table, chosen: Mapping[str, str]) -> dict[str, int]:
    roles: dict[str, int] = {}
    for role, name in chosen.items():
        if role not in HEADERS:
            raise InputError(f"'{role}' is not a column role. {suggest(role, HEADERS)}")
        roles[role] = find_column(table, name)
    for role, headers in HEADERS.items():
        index = None if role in roles else _find(table, headers)
        if index is not None and index not in roles.values():
            roles[role] = index
    if "time" not in roles:
        raise InputError(
            f"There is no 'time' column among: {listing(table.names, 12)}. "
            "Add a header row that has one, or name it with --column time=NAME."
        )
    return roles


def find_column(table: Table, name: str) -> int:
    index = table.names.index(name) if table.names.count(name) == 1 else _find(table, [name])
    if index is None:
        raise InputError(f"There is no column '{name}'. {suggest(name, table.names)}")
    return index


def overlooked(table: Table, roles: Mapping[str, int], used: set[int]) -> list[str]:
    """Point at unused columns that look as if they were meant to be used."""
    notes = []
    for index, name in enumerate(table.names):
        if index in used or index in roles.values():
            continue
        key = header_key(name)
        role = "count" if key in _COUNT_LIKE else "event" if key in _CENSORING_LIKE else None
        if key.startswith(("stage", "secondstage")):
            role = "stage2"
        if role and role not in roles:
            notes.append(f"Column '{name}' was not used. To read it, add --column {role}={name}.")
    return notes
