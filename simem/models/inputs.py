"""The options that most models share, and reading the data that they call for."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator
from typing_extensions import TypedDict

from simem.data.design import Design
from simem.data.formula import terms_for
from simem.data.lifetimes import Lifetimes
from simem.data.reader import load_table, read_lifetimes
from simem.errors import InputError
from simem.likelihood.rows.terms import Covariates
from simem.options import Level, Times, as_list

Predict = Mapping[str, Annotated[Sequence[float | str], BeforeValidator(as_list)]]


def is_plain(options: Mapping[str, Any]) -> bool:
    """Whether the options ask for EM alone, where `em` is otherwise the global solver."""
    solver = options.get("solver")
    if solver == "global" and "iterations" in options:
        raise InputError(
            "iterations: the global solver has no cap. Use --solver plain-em, or remove it."
        )
    return solver == "plain-em" or (solver == "em" and "iterations" in options)


#: For a model in which the two are the same.
AS_EM = AfterValidator(lambda solver: solver.removeprefix("plain-"))


class GroupOptions(TypedDict, total=False):
    by: str


class LifeOptions(GroupOptions, TypedDict, total=False):
    """For a model that has a survival curve."""

    at: Times
    quantiles: Annotated[Sequence[Level], BeforeValidator(as_list)]


class CovariateOptions(TypedDict, total=False):
    """See docs/covariates.md."""

    covariates: str
    effect: Literal["ph", "aft"]
    predict: Predict


def _terms_text(options: Mapping[str, Any]) -> str:
    return str(options.get("covariates", "")).strip().removeprefix("~")


def read_model(
    source: Any, options: Mapping[str, Any], terms: str | None = None, **how: Any
) -> Lifetimes:
    """The data, with the columns of `by` and of the terms. `how` is for `read_lifetimes`."""
    text, by = _terms_text(options) if terms is None else terms, options.get("by")
    columns = labels = [by] if by else []
    if text:
        table: Any = source if isinstance(source, Lifetimes) else load_table(source, options)
        found = terms_for(text, tuple(getattr(table, "names", None) or source.extra))
        if by in found.columns:
            raise InputError(f"'{by}' is constant within its groups, so it cannot also be a term.")
        source, columns, labels = table, [*found.columns, *columns], [*found.labels, *labels]
    return read_lifetimes(source, options, extra=columns, labels=labels, **how).occupied()


def design_of(data: Lifetimes, text: str) -> Design:
    design = Design(terms_for(text, tuple(data.extra)), data.extra, len(data.time))
    problem = "a term is not finite. Correct the value or the formula."
    data.refuse(np.asarray(~np.isfinite(design.matrix).all(axis=0)), problem)
    return design


class Effects:
    """The terms of `covariates`, learnt from the fitted data. The baseline is their intercept."""

    def __init__(self, data: Lifetimes, options: Mapping[str, Any]) -> None:
        self.data, self.effect, self.design = data, options.get("effect", "ph"), None
        self.details: dict[str, Any] = {}
        if text := _terms_text(options):
            design = design_of(data, text)
            if design.names[:1] != ["Intercept"]:
                raise InputError(
                    "covariates: the baseline is the intercept. Remove '0 +' or '- 1'."
                )
            if len(design.names) > 1:
                self.design, self.details = design, {"covariates": text, "effect": self.effect}
        elif "predict" in options:
            raise InputError("predict: the model has no covariates. Give --covariates, or --at.")

    def of(self, sample: Lifetimes) -> Covariates | None:
        """For the fitted data, or a resample of them."""
        if self.design is None:
            return None
        rows = slice(None) if sample is self.data else self.data.rows.searchsorted(sample.rows)
        return Covariates(self.design.names[1:], self.design.matrix[1:, rows], self.effect)
