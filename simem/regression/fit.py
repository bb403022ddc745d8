"""Fit a normal linear model to right-censored responses."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from statistics import NormalDist
from typing import Annotated, Any, Literal, Unpack

import numpy as np
import pandas as pd
from pydantic import BeforeValidator
from typing_extensions import TypedDict

from simem.arrays import Floats
from simem.data.lifetimes import Lifetimes
from simem.data.reader import Data, read_lifetimes
from simem.errors import InputError, listing
from simem.inference import em
from simem.inference.estimates import REAL, Options
from simem.inference.fit import Fit, likelihood_fit
from simem.inference.landscape import Landscape
from simem.inference.plotting import Curve, Panel
from simem.inference.result import LikelihoodResult
from simem.inference.uncertainty import Uncertainty
from simem.nonparametric.steps import RiskSets
from simem.options import Level, Seed, as_list, checked
from simem.regression.formula import FUNCTIONS, Formula, parse
from simem.regression.problem import LEAST, RegressionProblem, exact_fit

NAIVE = (
    "These standard errors treat the imputed responses as observed, so they are too small. "
    "Use --se bootstrap, or --solver em."
)


class RegressionOptions(Options, TypedDict, total=False):
    """See docs/regression.md."""

    formula: str
    solver: Literal["em", "least-squares"]
    iterations: Seed
    predict: Mapping[str, Annotated[Sequence[float | str], BeforeValidator(as_list)]]
    quantiles: Annotated[Sequence[Level], BeforeValidator(as_list)]


class LeastSquaresUncertainty(Uncertainty):
    """The errors that the last least-squares fit prints."""

    @cached_property
    def root(self) -> Floats:
        estimate, summit = self.landscape.estimate.theta, self.landscape.summit.theta
        scale = self.problem.scale(estimate)
        scale[-1] *= np.exp(estimate[-1] - summit[-1])  # slopes are taken at the summit
        return np.diag(scale)


class RegressionResult(LikelihoodResult):
    def __init__(
        self,
        uncertainty: Uncertainty,
        data: Lifetimes,
        formula: Formula,
        learnt: Any,
        path: Floats | None,
    ) -> None:
        super().__init__(uncertainty, data.units)
        self.data, self.formula, self.learnt, self.path = data, formula, learnt, path
        self.problem = uncertainty.problem

    def trace(self) -> pd.DataFrame:
        """The iteration's path. After an accelerated fit, that of plain EM from the same start."""
        path = (
            em.iterate(self.problem, self.problem.starts()[0])[1]
            if self.path is None
            else self.path
        )
        return em.path_frame(self.problem, path)

    def _design(self, covariates: Any) -> tuple[pd.DataFrame, Floats]:
        try:
            if isinstance(covariates, Mapping):
                arrays = np.broadcast_arrays(*map(np.atleast_1d, covariates.values()))
                covariates = dict(zip(covariates, arrays))
            frame = pd.DataFrame(covariates, index=None if len(covariates) else [0])
            if absent := [name for name in self.formula.covariates if name not in frame]:
                raise InputError(f"a value is needed for {listing(absent)}")
            columns = {
                name: frame[name].to_numpy(
                    float if self.data.extra[name].dtype.kind != "O" else object
                )
                for name in self.formula.covariates
            }
        except ValueError as error:
            raise InputError(
                f"predict: {error}. Give each covariate as many values, as in x=2.4."
            ) from None
        design = self.formula.design(columns, len(frame), self.learnt)[0]
        if not np.isfinite(design).all():
            raise InputError("predict: a term is not finite at these covariates. Change them.")
        return pd.DataFrame(columns, index=range(len(frame))), design

    def predict(self, covariates: Any, quantiles: Sequence[float]) -> pd.DataFrame:
        """A row for the mean and for each quantile, at each row of covariates."""
        quantiles = as_list(quantiles)
        if not all(0 < quantile < 1 for quantile in quantiles):
            raise InputError("Quantiles must lie between 0 and 1, such as [0.1, 0.5].")
        frame, design = self._design(covariates)
        z = np.array([0, *map(NormalDist().inv_cdf, quantiles)])

        def response(theta: Floats) -> Floats:
            values = self.problem.report(theta)
            return ((values[:-1] @ design)[:, None] + values[-1] * z).ravel()

        found = self.uncertainty.derived(response, REAL)
        labels = ["mean", *(f"quantile[{quantile:g}]" for quantile in quantiles)] * len(frame)
        table = found.frame(quantity=labels)
        if self.formula.known:
            inverse, is_mean = FUNCTIONS[self.formula.known[0]][1], table["quantity"] == "mean"
            for name, column in (
                ("life", found.estimate),
                ("life_lower", found.lower),
                ("life_upper", found.upper),
            ):
                table[name] = np.where(
                    is_mean & bool(self.formula.known[0]), np.nan, inverse(column)
                )
        return pd.concat(
            [frame.loc[frame.index.repeat(len(z))].reset_index(drop=True), table], axis=1
        )

    def panels(self) -> list[Panel]:
        data, values = self.data, self.problem.report(self.theta)
        y = self.formula.response(data.time)
        fitted = values[:-1] @ self.formula.design(data.extra, len(y), self.learnt)[0]
        x, x_label, columns = fitted, "Fitted mean", list(data.extra.items())
        if len(columns) == 1 and columns[0][1].dtype.kind != "O":
            x_label, x = columns[0]
        order, reach = np.argsort(x), NormalDist().inv_cdf(0.9) * values[-1]
        line = fitted[order]
        scatter = [
            Curve(x[order], line, "Mean, and 10 to 90 % of units", 0, (line - reach, line + reach)),
            Curve(x[data.failed], y[data.failed], "Failed", 1, style="points"),
            Curve(x[~data.failed], y[~data.failed], "Censored", None, style="open points"),
        ]
        sets = RiskSets((y - fitted) / values[-1], data.failed.astype(int) - 1, data.count)
        grid = np.linspace(sets.time[0] - 0.3, sets.time[-1] + 0.3, 200)
        check = [
            Curve(
                np.append(grid[0], sets.time),
                np.append(1, sets.survival),
                "Kaplan-Meier",
                None,
                style="step",
            ),
            Curve(grid, np.array([NormalDist().cdf(-z) for z in grid]), "Standard normal"),
        ]
        return [
            Panel("Data and fit", x_label, self.formula.left, scatter),
            Panel("Residuals", "Standardised residual", "Share above", check),
        ]


def _read(source: Data, formula: Formula, options: Mapping[str, Any]) -> Lifetimes:
    columns = dict(options.get("columns", {}))
    if formula.censored != "time":
        columns["time"] = formula.censored
    settings = {**options, "columns": columns}
    data = read_lifetimes(source, settings, causes=False, extra=formula.covariates, signed=True)
    data = replace(data, extra={name: data.extra[name] for name in formula.covariates}).occupied()
    data.require_failures()
    return data


@checked
def fit_regression(data: Data, **options: Unpack[RegressionOptions]) -> Fit:
    """A normal linear model with right-censored responses, by EM or iterative least squares."""
    text = options.get("formula", "log(time) ~ 1")
    formula, solver = parse(text), options.get("solver", "em")
    lifetimes = _read(data, formula, options)
    design, names, learnt = formula.design(lifetimes.extra, len(lifetimes.time))
    y = formula.response(lifetimes.time)
    lifetimes.refuse(
        ~np.isfinite(y), f"{formula.left} is not finite. Correct the value or the formula."
    )
    lifetimes.refuse(
        np.asarray(~np.isfinite(design).all(axis=0)),
        "a term is not finite. Correct the value or the formula.",
    )
    if not formula.known and (np.diff(y[np.argsort(lifetimes.time)]) < 0).any():
        raise InputError(
            f"formula: {formula.left} must rise with {formula.censored}, "
            "or the censoring changes side."
        )

    def solve(sample: Lifetimes) -> tuple[Landscape, Floats | None]:
        sample.require_failures()
        rows = slice(None) if sample is lifetimes else lifetimes.rows.searchsorted(sample.rows)
        problem = RegressionProblem(design[:, rows], names, y[rows], sample.failed, sample.count)
        point = path = None
        if solver == "least-squares":
            point, path = problem.least_squares(options.get("iterations", em.MAX_ITERATIONS))
        elif "iterations" in options:
            point, path = em.iterate(problem, problem.starts()[0], options["iterations"])
        landscape = Landscape(problem, point)
        if landscape.estimate.theta[-1] < LEAST + 4:
            raise exact_fit()
        return landscape, path

    landscape, path = solve(lifetimes)
    if solver != "em" and (
        options.get("interval") == "profile" or options.get("se") == "supplemented"
    ):
        raise InputError(
            "Least squares has no likelihood to profile or supplement. Use --solver em."
        )
    kind = Uncertainty if solver == "em" else LeastSquaresUncertainty
    uncertainty = kind(landscape, lifetimes, lambda sample: solve(sample)[0], options)
    result = RegressionResult(uncertainty, lifetimes, formula, learnt, path)
    details: dict[str, Any] = {"formula": text, "solver": solver}
    naive = solver != "em" and uncertainty.se == "louis"
    if naive:
        details["se"] = "least squares"
    if "predict" in options:
        table = result.predict(options["predict"], options.get("quantiles", [0.5]))
        details["predictions"] = table.to_dict("records")
    return likelihood_fit("regression", result, (*lifetimes.notes, *[NAIVE] * naive), (), details)
