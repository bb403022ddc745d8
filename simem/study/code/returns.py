"""Read whatever an estimator returned as named numbers."""

import dataclasses
import functools
import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from simem.arrays import Bools, Floats, Ints
from simem.errors import InputError
from simem.results.many import Many

COLUMNS = ("estimate", "se", "lower", "upper", "p")
#: Numbers of the whole fit.
WHOLE = ("loglik", "iterations", "converged")
#: The stored name of a bare number. The summary calls it after the study's one true value.
UNNAMED = "(estimate)"
EXAMPLE = "return {'mu': 1.2, 'mu.se': 0.1}"
_PLAIN = frozenset({float, int, bool, np.float64, np.int64, np.bool_})
_SPELLINGS = {"pvalue": "p", "p_value": "p", "stderr": "se"}


class Layout:
    """Where each of a return value's numbers belongs. `given` is None for a `Fit`."""

    def __init__(self, names: Sequence[str], slots: Sequence[int], given: Bools | None) -> None:
        self.names, self.slots, self.given = names, np.array(slots, dtype=int), given
        #: The columns that have any number.
        self.columns = sorted({s // len(names) for s in slots if s < len(COLUMNS) * len(names)})

    def spread(self, rows: Any) -> tuple[Floats, Floats, Floats, Bools]:
        """Values by column, fit and name; then each fit's loglik, iterations and convergence."""
        rows, width = np.asarray(rows, dtype=float), len(self.names)
        values, whole = np.full((len(COLUMNS), len(rows), width), np.nan), np.ones((3, len(rows)))
        column, name = np.divmod(self.slots, max(width, 1))
        for each in self.columns:
            values[each][:, name[column == each]] = rows[:, column == each]
        whole[:2], rest = np.nan, self.slots - len(COLUMNS) * width
        whole[rest[rest >= 0]] = rows[:, rest >= 0].T
        return values, whole[0], whole[1], np.nan_to_num(whole[2]) != 0


def _split(key: str) -> tuple[str, str]:
    stem, _, column = key.rpartition(".")
    return (stem, column) if stem and column in COLUMNS else (key, "estimate")


@functools.lru_cache(maxsize=256)
def layout_of(keys: tuple[Any, ...]) -> Layout:
    pairs = [_split(str(key)) for key in keys]
    if len(set(pairs)) < len(pairs):
        twice = next(key for key, pair in zip(keys, pairs) if pairs.count(pair) > 1)
        raise InputError(f"The estimator gives '{twice}' twice. Give each number its own name.")
    stems = dict.fromkeys(stem for key, (stem, _) in zip(keys, pairs) if key not in WHOLE)
    if "all" in stems:
        raise InputError("The name 'all' holds the summary's counts. Call the parameter otherwise.")
    names = {name: place for place, name in enumerate(stems)}
    size = len(COLUMNS) * len(names)
    slots = [
        size + WHOLE.index(key) if key in WHOLE else COLUMNS.index(c) * len(names) + names[stem]
        for key, (stem, c) in zip(keys, pairs)
    ]
    given = np.isin(np.arange(size), slots).reshape(len(COLUMNS), len(names))
    return Layout(tuple(names), slots, given)


@functools.lru_cache(maxsize=256)
def _full_layout(names: tuple[str, ...], columns: int = len(COLUMNS)) -> Layout:
    size = len(COLUMNS) * len(names)
    return Layout(names, [*range(columns * len(names)), *range(size, size + len(WHOLE))], None)


def _of_fit(fit: Any, diagnose: bool) -> tuple[Layout, Floats]:
    names, *columns = fit._estimates
    indicators = fit._result.indicators() if diagnose else {}
    extra = {f"diagnosis[{name}]": (value, np.nan) for name, value in indicators.items()}
    extra |= {
        f"test[{','.join(t[k] for k in ('group', 'test') if k in t)}]": (t["statistic"], t["p"])
        for t in fit._details.get("tests", ())
    }
    size = len(names) + len(extra)
    row = np.full(len(COLUMNS) * size + len(WHOLE), np.nan)
    values = row[: len(COLUMNS) * size].reshape(len(COLUMNS), size)
    values[:4, : len(names)] = columns
    if extra:
        values[[0, 4], len(names) :] = np.array(list(extra.values())).T
    row[-3:] = np.nan if fit.loglik is None else fit.loglik, fit.iterations, fit.converged
    return _full_layout((*names, *extra)), row


def _fields(record: Any) -> dict[str, Any] | None:
    """The fields of a named tuple or a dataclass. They cannot hold a dot, so `mu_se` serves."""
    if dataclasses.is_dataclass(record) and not isinstance(record, type):
        found = {field.name: getattr(record, field.name) for field in dataclasses.fields(record)}
    elif isinstance(record, tuple) and hasattr(record, "_asdict"):
        found = record._asdict()
    else:
        return None
    renamed = {}
    for name, value in (pair for pair in found.items() if not pair[0].startswith("_")):
        stem, _, column = name.rpartition("_")
        if stem in found and column in (*COLUMNS, "ci"):
            name = f"{stem}.{column}"
        renamed[name] = value
    # A test's statistic estimates nothing, so it must not take the name of a true value.
    if head := UNNAMED if "estimate" in found else "statistic" * ("statistic" in found):
        spelt = {_SPELLINGS.get(name, name): value for name, value in renamed.items()}
        if len(spelt) == len(renamed):
            return {f"{head}.{n}" if n in (*COLUMNS, "ci") else n: v for n, v in spelt.items()}
    return renamed


def flatten(key: str, value: Any) -> Iterator[tuple[str, float]]:
    """An array under `beta` gives `beta[1]` and on, and a Series gives its labels."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if value is None or isinstance(value, numbers.Real | np.bool_):
        yield key, np.nan if value is None else float(value)
        return
    if key.endswith(".ci") and np.shape(value)[-1:] == (2,):
        for side, limits in zip(("lower", "upper"), np.moveaxis(np.asarray(value), -1, 0)):
            labels = getattr(value, "index", None) if np.ndim(value) == 2 else None
            each = limits if labels is None or callable(labels) else dict(zip(labels, limits))
            yield from flatten(f"{key[:-3]}.{side}", each)
        return
    stem, column = _split(key)
    fields = _fields(value)
    if fields is not None or (hasattr(value, "items") and not hasattr(value, "columns")):
        for label, item in (value if fields is None else fields).items():
            label = str(label).removeprefix(f"{UNNAMED}.")
            if fields is not None and f"{UNNAMED}.estimate" not in fields and "statistic" in fields:
                label = {"statistic": "estimate"}.get(label, label.removeprefix("statistic."))
            own = label in (*COLUMNS, "ci") and key == stem
            yield from flatten(f"{stem}.{label}" if own else f"{stem}[{label}].{column}", item)
        return
    array = np.asarray(value if isinstance(value, list | tuple | np.ndarray) else "")
    if array.dtype.kind not in "biuf":
        raise InputError(
            f"The estimator's '{key}' is a {type(value).__name__}, where a number or an array of "
            f"numbers is needed, as in: {EXAMPLE}"
        )
    for index, item in np.ndenumerate(array):
        yield f"{stem}[{','.join(str(i + 1) for i in index)}].{column}", float(item)


def read_return(result: Any, diagnose: bool) -> tuple[Layout, Any]:
    if type(result) is dict and _PLAIN.issuperset(map(type, result.values())):
        return layout_of(tuple(result)), list(result.values())
    if hasattr(result, "_estimates"):
        return _of_fit(result, diagnose)
    if isinstance(result, np.ndarray) and result.size == 1:
        result = result.item()
    given: Mapping[Any, Any] | None = _fields(result)
    if isinstance(result, numbers.Real | np.bool_):
        given = {UNNAMED: result}
    elif given is None and hasattr(result, "items") and not hasattr(result, "columns"):
        given = result
    if given is None:
        what = "nothing" if result is None else f"a {type(result).__name__}"
        raise InputError(
            f"The estimator returned {what}. Return a Fit, a number, or numbers under names, "
            f"as in: {EXAMPLE}"
        )
    pairs = [pair for key, value in given.items() for pair in flatten(str(key), value)]
    return layout_of(tuple(key for key, _ in pairs)), [value for _, value in pairs]


def read_many(result: Any, size: int) -> tuple[Layout, Ints, Floats, Mapping[int, Any]]:
    """What a batch form returned: the fits in arrays, by their places, and then the others."""
    if isinstance(result, Many):
        rows = np.column_stack(
            [*result.columns, result.loglik, result.iterations, result.converged]
        )
        return _full_layout(result.names, len(result.columns)), result.places, rows, result.others
    arrays = hasattr(result, "keys")
    given = {str(k): np.asarray(result[k], dtype=float) for k in result.keys()} if arrays else {}  # noqa: SIM118
    if any(np.shape(each)[:1] != (size,) for each in given.values()) or (
        not arrays and len(result) != size
    ):
        raise InputError("It must give one result for each sample.")
    if not arrays:
        return layout_of(()), np.arange(0), np.empty((0, 0)), dict(enumerate(result))
    keys = tuple(name for key, each in given.items() for name, _ in flatten(key, each[0]))
    columns = [np.moveaxis(v, -1, 1) if k.endswith(".ci") else v for k, v in given.items()]
    return layout_of(keys), np.arange(size), np.hstack([c.reshape(size, -1) for c in columns]), {}


def read_truth(truth: Any) -> dict[str, float]:
    try:
        pairs = [pair for key, value in truth.items() for pair in flatten(str(key), value)]
    except (InputError, AttributeError):
        raise InputError("A Sample's truth must be numbers under names: {'mu': 1.2}") from None
    return {name.removesuffix(".estimate"): value for name, value in pairs}
