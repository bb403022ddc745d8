"""Turn a formula into a response and a design matrix."""

import functools
import re
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from simem.arrays import Floats
from simem.errors import InputError

#: Functions that need no formula library, each with its inverse.
FUNCTIONS: dict[str, tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]]] = {
    "": (np.asarray, np.asarray),
    "log": (np.log, np.exp),
    "log10": (np.log10, lambda y: 10.0**y),
    "log2": (np.log2, np.exp2),
    "sqrt": (np.sqrt, lambda y: np.square(y.clip(0))),
}
_CONTEXT = {"np": np, **{name: pair[0] for name, pair in FUNCTIONS.items() if name}}
_SIMPLE = re.compile(r"(?:(?:np\.)?(log|log10|log2|sqrt)\(([^\W\d]\w*)\))|([^\W\d]\w*)")


def _simple(term: str) -> tuple[str, str] | None:
    """A term's function and column, if it is no more than that."""
    match = _SIMPLE.fullmatch(term.strip())
    return (match[1] or "", match[2] or match[3]) if match else None


def _library(text: str, action: Callable[[Any], Any]) -> Any:
    import formulaic

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", formulaic.errors.DataMismatchWarning)
            return action(formulaic)
    except (
        formulaic.errors.FormulaicError,
        formulaic.errors.DataMismatchWarning,
        SyntaxError,
        ValueError,
        TypeError,
    ) as error:
        reason = str(error).splitlines()[0].rstrip(".")
        raise InputError(
            f"formula: cannot work out '{text.strip()}': {reason}. Correct it."
        ) from None


def _variables(text: str) -> list[str]:
    found = _library(text, lambda library: library.Formula(text).required_variables)
    return sorted(name for name in map(str, found) if name.split(".")[0] not in _CONTEXT)


class Formula:
    """Sums of columns and their logarithms are worked here, since formulaic is slow to load."""

    def __init__(self, text: str) -> None:
        self.left, tilde, self.right = (part.strip() for part in text.partition("~"))
        if not (self.left and tilde and self.right):
            raise InputError("formula: write a response, ~ and terms, as in 'log10(time) ~ x'.")
        self.known = _simple(self.left)
        inside = [self.known[1]] if self.known else _variables(f"I({self.left})")
        if len(inside) != 1:
            raise InputError("formula: the response must use one column, the censored one.")
        self.censored = inside[0]
        self.labels = list(
            dict.fromkeys(t.strip() for t in self.right.split("+") if t.strip() != "1")
        )
        terms = [_simple(label) for label in self.labels]
        self.terms = [term for term in terms if term] if all(terms) else None
        names = _variables(self.right) if self.terms is None else [name for _, name in self.terms]
        self.covariates = list(dict.fromkeys(names))

    def response(self, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            if self.known:
                return FUNCTIONS[self.known[0]][0](values)
            frame, text = pd.DataFrame({self.censored: values}), f"0 + I({self.left})"
            matrix = _library(
                self.left,
                lambda f: f.model_matrix(text, frame, context=_CONTEXT, na_action="ignore"),
            )
        return np.asarray(matrix, dtype=float)[:, 0]

    def design(
        self, columns: Mapping[str, Any], n: int, learnt: Any = None
    ) -> tuple[Floats, list[str], Any]:
        """The matrix, a row a term; the terms; and what to pass as `learnt` for new data."""
        with np.errstate(all="ignore"):
            if (
                self.terms is not None
                and learnt is None
                and all(c.dtype.kind in "iuf" for c in columns.values())
            ):
                rows = [FUNCTIONS[function][0](columns[name]) for function, name in self.terms]
                return np.array([np.ones(n), *rows], dtype=float), ["Intercept", *self.labels], None
            frame = pd.DataFrame(dict(columns), index=range(n))
            settings = {"context": _CONTEXT, "na_action": "ignore"}
            matrix = _library(
                self.right, lambda f: f.model_matrix(learnt or self.right, frame, **settings)
            )
        return (
            np.array(np.asarray(matrix, dtype=float).T, order="C"),
            list(matrix.columns),
            matrix.model_spec,
        )


parse = functools.lru_cache(maxsize=64)(Formula)
