"""What one method gave on one replicate."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from simem.arrays import Floats
from simem.errors import InputError
from simem.inference.fit import Fit

COLUMNS = ("estimate", "se", "lower", "upper", "p")
_NOTHING = np.empty((len(COLUMNS), 0))


class Outcome(NamedTuple):
    """`status` is ok, not_converged, error, timeout or crashed. `values` has COLUMNS as rows."""

    status: str
    message: str | None = None
    warning: str | None = None
    loglik: float = np.nan
    iterations: float = np.nan
    names: Sequence[str] = ()
    values: Floats = _NOTHING


def failure(error: BaseException, where: str = "") -> Outcome:
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return Outcome("error", f"{where}{kind}{error}"[:2000])


def _of_fit(fit: Fit, diagnose: bool) -> Outcome:
    names, *columns = fit._estimates
    extra = (
        {f"diagnosis[{k}]": (v, np.nan) for k, v in fit._result.indicators().items()}
        if diagnose
        else {}
    )
    extra |= {f"test[{t['test']}]": (t["statistic"], t["p"]) for t in fit._details.get("tests", ())}
    values = np.full((len(COLUMNS), len(names) + len(extra)), np.nan)
    values[:4, : len(names)] = columns
    if extra:
        values[[0, 4], len(names) :] = np.array(list(extra.values())).T
    status, loglik = (
        "ok" if fit.converged else "not_converged",
        np.nan if fit.loglik is None else fit.loglik,
    )
    return Outcome(status, None, None, loglik, fit.iterations, (*names, *extra), values)


def _of_mapping(result: Mapping[Any, Any]) -> Outcome:
    given = {}
    for name, value in result.items():
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        if not (value is None or isinstance(value, numbers.Real | np.bool_)):
            raise InputError(
                f"The estimator's '{name}' is a {type(value).__name__}. Return one number for it."
            )
        given[str(name)] = np.nan if value is None else float(value)
    status = "ok" if given.pop("converged", 1) else "not_converged"
    loglik, iterations = given.pop("loglik", np.nan), given.pop("iterations", np.nan)
    rows: dict[str, list[float]] = {}
    for name, value in given.items():
        stem, _, column = name.rpartition(".")
        if not stem or column not in COLUMNS:
            stem, column = name, "estimate"
        rows.setdefault(stem, [np.nan] * len(COLUMNS))[COLUMNS.index(column)] = value
    values = np.array(list(rows.values())).reshape(-1, len(COLUMNS)).T
    if status == "ok" and np.isnan(values).all():
        raise InputError("The estimator returned no number that is not missing.")
    return Outcome(status, None, None, loglik, iterations, tuple(rows), values)


def outcome_of(result: Any, diagnose: bool) -> Outcome:
    if isinstance(result, BaseException):
        return failure(result)
    if isinstance(result, Fit):
        return _of_fit(result, diagnose)
    if hasattr(result, "items"):
        return _of_mapping(result)
    raise InputError(
        f"The estimator returned a {type(result).__name__}. Return a Fit or a mapping of numbers."
    )
