"""The likelihood of a censored regression, and Schmee and Hahn's iteration."""

from collections.abc import Sequence

import numpy as np

from simem.arrays import Bools, Floats
from simem.errors import InputError, listing
from simem.models.regression import kernels
from simem.optimise.problem import Derivatives, Point, Problem, scratch
from simem.optimise.quantities import POSITIVE, REAL, Quantities
from simem.optimise.step import Space

MAX_TERMS = 500
#: The least log sigma, relative to the first fit's, before the fit counts as exact.
LEAST = -16.0


def _orthonormal(design: Floats, count: Floats, names: Sequence[str]) -> tuple[Floats, Floats]:
    """Orthonormal terms, and the matrix that takes their coefficients to the design's."""
    terms, back = design.copy(), np.eye(len(design))
    weights = count / count.sum()
    for p, row in enumerate(terms):
        size = np.sqrt((row * row) @ weights)
        for _ in range(2 * (p > 0)):  # Gram-Schmidt is accurate when run twice
            parts = terms[:p] @ (row * weights)
            row -= parts @ terms[:p]
            back[:, p] -= back[:, :p] @ parts
        left = np.sqrt((row * row) @ weights)
        if not left > 1e-10 * size:
            sizes = np.abs(back[:p, p]) * np.abs(design[:p]).max(axis=1, initial=0)
            others = [name for name, part in zip(names, sizes) if part > 1e-7 * size]
            raise InputError(
                f"The term {names[p]} is "
                + (f"collinear with {listing(others)}" if others else "zero in every row")
                + ", so its coefficient has no estimate. Remove it from the formula."
            )
        row /= left
        back[:, p] /= left
    return terms, back


class RegressionProblem(Problem):
    kernel = kernels.climb
    remedy = "More failures, or fewer terms, would help."

    def __init__(
        self,
        design: Floats,
        names: Sequence[str],
        y: Floats,
        failed: Bools,
        count: Floats,
        jacobian: float,
    ) -> None:
        """`jacobian` takes the log-likelihood from the response's scale to the time's."""
        size, units = len(names), float(count.sum())
        if size > MAX_TERMS or not 0 < size < units:
            raise InputError(
                f"The formula has {size:,} terms for {units:,.0f} units. It needs at least one, "
                f"fewer than the units, and at most {MAX_TERMS}."
            )
        terms, self.back = _orthonormal(design, count, names)
        # Work with the first fit's residuals over their spread, so every coordinate is near zero.
        self.first = terms @ (y * count) / units
        residuals = y - self.first @ terms
        self.unit = float(np.sqrt((residuals * residuals) @ count / units))
        if not self.unit > 1e-13 * np.abs(y).max():
            raise exact_fit()
        offset = jacobian - np.log(self.unit) * float(count @ failed)
        self.model = kernels.Sample(
            terms, residuals / self.unit, failed, np.array(count), units, offset
        )
        lower, reach = np.full(size + 1, -np.inf), np.full(size + 1, np.inf)
        lower[-1], reach[-1] = LEAST, 1.0
        self.space = Space(lower, np.full(size + 1, -1), np.zeros(size + 1, dtype=bool), reach)
        rows = [(f"coef[{name}]", REAL, -1) for name in names]
        self.quantities = Quantities.of([*rows, ("sigma", POSITIVE, size)])
        self._check_bounded(design, names)

    def _check_bounded(self, design: Floats, names: Sequence[str]) -> None:
        """Refuse if some change of the coefficients raises censored fits and moves no failure's."""
        terms, failed = self.model.terms, self.model.failed
        values, vectors = np.linalg.eigh((terms * failed) @ terms.T)
        free = vectors[:, values < 1e-12 * values[-1]]
        if not free.size:
            return
        from scipy.optimize import linprog

        moves = np.unique(np.round(terms[:, ~failed].T @ free, 9), axis=0)
        best = linprog(-moves.sum(axis=0), -moves, np.full(len(moves), 1e-9), bounds=(-1, 1))
        if best.success and -best.fun > 1e-4:
            sizes = np.abs(self.back @ free @ best.x) * np.abs(design).max(axis=1)
            guilty = [name for name, size in zip(names, sizes) if size > 1e-6 * sizes.max()]
            raise InputError(
                f"No finite estimate exists for {listing(guilty)}: the units that decide it are "
                "all censored, so the likelihood rises without end. Remove the term, merge its "
                "levels, or gather failures there."
            )

    def starts(self) -> Floats:
        """The likelihood has one maximum, so the first least-squares fit is start enough."""
        return np.zeros((1, len(self.space.lower)))

    def loglik(self, theta: Floats) -> float:
        work = scratch(len(theta))
        return kernels.evaluate(self.model, theta, work.score, work.hessian)

    def derivatives(self, theta: Floats) -> Derivatives:
        score, hessian = np.zeros(len(theta)), np.zeros((len(theta), len(theta)))
        kernels.evaluate(self.model, theta, score, hessian)
        complete = np.diag(self.scale(theta) ** -2)
        complete[-1] += 2 * score
        complete[:-1, -1] = complete[-1, :-1]
        return Derivatives(score, complete, complete + hessian)

    def em_step(self, theta: Floats) -> Floats:
        out = np.empty(len(theta))
        kernels.refit(self.model, theta, out, 1.0, self.model.units)
        return out

    def scale(self, theta: Floats) -> Floats:
        scale = np.full(len(theta), np.exp(theta[-1]) / self.model.units**0.5)
        scale[-1] = (2 * self.model.units) ** -0.5
        return scale

    def report(self, theta: Floats) -> Floats:
        values = np.empty(len(theta))
        values[:-1] = self.back @ (self.first + self.unit * theta[:-1])
        values[-1] = self.unit * np.exp(theta[-1])
        return values

    def least_squares(self, cap: int) -> tuple[Point, Floats]:
        """Schmee and Hahn (1979). The first fit treats censored responses as failures."""
        freedom = self.model.units - len(self.first)
        path = [np.append(0 * self.first, 0.5 * np.log(self.model.units / freedom))]
        converged = False
        while len(path) <= cap and not converged and path[-1][-1] > LEAST:
            path.append(np.empty(len(path[0])))
            kernels.refit(self.model, path[-2], path[-1], 0.0, freedom)
            converged = bool(np.abs(path[-1] - path[-2]).max() < 1e-10)
        return Point(path[-1], self.loglik(path[-1]), len(path) - 1, converged), np.array(path)


def exact_fit() -> InputError:
    return InputError(
        "No finite estimate exists: the terms fit every failure exactly, so sigma runs to zero. "
        "Use fewer terms, or gather more failures."
    )
