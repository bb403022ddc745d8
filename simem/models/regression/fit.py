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
from simem.data.design import Design
from simem.data.formula import mentions, split_formula, terms_for
from simem.data.lifetimes import Lifetimes
from simem.data.reader import Data, load_table, read_lifetimes
from simem.errors import InputError
from simem.inference.estimates import Options
from simem.inference.landscape import Landscape
from simem.inference.uncertainty import Uncertainty
from simem.models.nonparametric.steps import RiskSets
from simem.models.regression.normal import LEAST, RegressionProblem, exact_fit
from simem.models.regression.response import FUNCTIONS, Response
from simem.optimise import em
from simem.optimise.quantities import REAL
from simem.options import Level, Seed, as_list, checked
from simem.results.fit import Fit, likelihood_fit
from simem.results.plotting import Curve, Panel
from simem.results.result import LikelihoodResult

NAIVE = (
    "These standard errors treat the imputed responses as observed, so they are too small. "
    "Use --se bootstrap, or --solver em."
)
UNRELATED = (
    "The response cannot be related to a time, so the log-likelihood, AIC and BIC are on its own "
    "scale, and do not compare with other models'. Write it as a function of the time: log(time)."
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
        response: Response,
        design: Design,
        path: Floats | None,
    ) -> None:
        super().__init__(uncertainty, data.units)
        self.data, self.response, self.design, self.path = data, response, design, path
        self.problem = uncertainty.problem

    def trace(self) -> pd.DataFrame:
        """The iteration's path. After an accelerated fit, that of plain EM from the same start."""
        path = (
            em.iterate(self.problem, self.problem.starts()[0])[1]
            if self.path is None
            else self.path
        )
        return em.path_frame(self.problem, path)

    def predict(self, covariates: Any, quantiles: Sequence[float]) -> pd.DataFrame:
        """A row for the mean and for each quantile, at each row of covariates."""
        quantiles = as_list(quantiles)
        if not all(0 < quantile < 1 for quantile in quantiles):
            raise InputError("Quantiles must lie between 0 and 1, such as [0.1, 0.5].")
        frame, design = self.design.at(covariates)
        z = np.array([0, *map(NormalDist().inv_cdf, quantiles)])

        def response(theta: Floats) -> Floats:
            values = self.problem.report(theta)
            return ((values[:-1] @ design)[:, None] + values[-1] * z).ravel()

        found = self.uncertainty.derived(response, REAL)
        labels = ["mean", *(f"quantile[{quantile:g}]" for quantile in quantiles)] * len(frame)
        table = found.frame(quantity=labels)
        if self.response.known is not None:
            inverse, is_mean = FUNCTIONS[self.response.known][1], table["quantity"] == "mean"
            for name, column in (
                ("life", found.estimate),
                ("life_lower", found.lower),
                ("life_upper", found.upper),
            ):
                table[name] = np.where(is_mean & bool(self.response.known), np.nan, inverse(column))
        return pd.concat(
            [frame.loc[frame.index.repeat(len(z))].reset_index(drop=True), table], axis=1
        )

    def panels(self) -> list[Panel]:
        data, values = self.data, self.problem.report(self.theta)
        y = self.response(data.time)
        fitted = values[:-1] @ self.design.matrix
        x, x_label, columns = fitted, "Fitted mean", list(data.extra.items())
        if len(columns) == 1 and columns[0][1].dtype.kind == "f":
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
            Panel("Data and fit", x_label, self.response.text, scatter),
            Panel("Residuals", "Standardised residual", "Share above", check),
        ]


def _read(
    source: Data, text: str, options: Mapping[str, Any]
) -> tuple[Lifetimes, Response, Design]:
    left, right = split_formula(text)
    table: Any = source
    if isinstance(source, Lifetimes):
        headers = ("time", *source.extra)
    else:
        table = load_table(source, options, lambda header: mentions(left, header))
        headers = tuple(table.names)
    response, terms = Response(left, headers), terms_for(right, headers)
    if response.column != "time":
        options = {**options, "columns": {**options.get("columns", {}), "time": response.column}}
    data = read_lifetimes(
        table, options, causes=False, extra=terms.columns, labels=terms.labels, signed=True
    )
    data = replace(data, extra={name: data.extra[name] for name in terms.columns}).occupied()
    data.require_failures()
    response.learn(data.time)
    return data, response, Design(terms, data.extra, len(data.time))


@checked
def fit_regression(data: Data, **options: Unpack[RegressionOptions]) -> Fit:
    """A normal linear model with right-censored responses, by EM or iterative least squares."""
    text, solver = options.get("formula", "log(time) ~ 1"), options.get("solver", "em")
    lifetimes, response, design = _read(data, text, options)
    y = response(lifetimes.time)
    lifetimes.refuse(
        ~np.isfinite(y), f"{response.text} is not finite. Correct the value or the formula."
    )
    lifetimes.refuse(
        np.asarray(~np.isfinite(design.matrix).all(axis=0)),
        "a term is not finite. Correct the value or the formula.",
    )
    if response.known is None and (np.diff(y[np.argsort(lifetimes.time)]) < 0).any():
        raise InputError(
            f"formula: {response.text} must rise with {response.column}, "
            "or the censoring changes side."
        )
    slopes = response.log_slopes(lifetimes)
    jacobian = 0.0 if slopes is None else float(slopes @ lifetimes.count)

    def solve(sample: Lifetimes) -> tuple[Landscape, Floats | None]:
        sample.require_failures()
        rows = slice(None) if sample is lifetimes else lifetimes.rows.searchsorted(sample.rows)
        problem = RegressionProblem(
            design.matrix[:, rows], design.names, y[rows], sample.failed, sample.count, jacobian
        )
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
    result = RegressionResult(uncertainty, lifetimes, response, design, path)
    details: dict[str, Any] = {"formula": text, "solver": solver}
    details["loglik_response"] = landscape.estimate.loglik - jacobian
    naive = solver != "em" and uncertainty.se == "louis"
    if naive:
        details["se"] = "least squares"
    if "predict" in options:
        table = result.predict(options["predict"], options.get("quantiles", [0.5]))
        details["predictions"] = table.to_dict("records")
    notes = (*lifetimes.notes, *[NAIVE] * naive, *[UNRELATED] * (slopes is None))
    return likelihood_fit("regression", result, notes, (), details)
