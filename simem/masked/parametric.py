"""Masked competing risks with a parametric family for each cause (thesis 5.3)."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, Unpack

import numpy as np
from typing_extensions import TypedDict

from simem.arrays import Floats, Ints
from simem.data.lifetimes import Groups, Lifetimes
from simem.data.reader import Data, read_lifetimes
from simem.distributions.families import Distribution, Families, log_curves, log_time, one_each
from simem.distributions.generator import split_name
from simem.distributions.problem import LatentProblem
from simem.errors import InputError, listing
from simem.inference.estimates import Options
from simem.inference.fit import Fit, likelihood_fit
from simem.inference.landscape import Landscape
from simem.inference.uncertainty import Uncertainty
from simem.masked.curves import MaskedResult
from simem.masked.generators import MaskedGenerator
from simem.masked.masks import Masks, allocations
from simem.masked.problem import check_parameters
from simem.options import Times, checked

_KNOTS = np.concatenate([[-36, -28, -22, -17, -13, -10], np.arange(-8, 0), np.arange(0, 8.1, 0.5)])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class ParametricOptions(Options, TypedDict, total=False):
    """See docs/masked-models.md."""

    family: Families
    masking: Literal["free", "symmetric"]
    at: Times


def smooth_incidence(families: Sequence[str], theta: Floats, times: Floats) -> Floats:
    """Integrate each hazard times survival over log time, on panels that follow every cause."""
    ends, pairs = log_time(times), theta[: 2 * len(families)].reshape(-1, 2)
    knots = (pairs[:, :1] + np.exp(pairs[:, 1:]) * _KNOTS).ravel()
    knots = np.unique(np.append(knots[knots < ends.max(initial=0)], ends.clip(knots.min())))
    half = np.diff(knots)[:, None] / 2
    x = knots[:-1, None] + half * (1 + _NODES)
    alive, hazard = zip(*(log_curves(family, pair, x) for family, pair in zip(families, pairs)))
    panels = (np.exp(np.array(hazard) + sum(alive) + x) * half) @ _WEIGHTS
    totals = np.hstack([np.zeros((len(pairs), 1)), np.cumsum(panels, axis=1)])
    return totals[:, knots.searchsorted(ends)].clip(max=1)


@functools.lru_cache(maxsize=16)
def _kinds(causes: tuple[str, ...], groups: Groups) -> tuple[Masks, Ints]:
    """The masks, and each cause's coordinate in each kind of row.

    The kinds are: censored; each group unresolved; each group with each stage-two cause.
    """
    masks = Masks(causes, groups, 2 * len(causes))
    resolved = np.where(
        np.arange(len(causes)) == masks.cause[:, None],
        masks.first + np.arange(len(masks.cause))[:, None],
        -1,
    )
    return masks, np.vstack([np.full(len(causes), -1), masks.index[0], resolved])


@functools.lru_cache(maxsize=16)
def _sharings(causes: tuple[str, ...], groups: Groups, most: int) -> Floats:
    """Posteriors by start, cause and kind of row: the late rows' kinds, then the early rows'.

    The masked failures are shared in `most` ways. Then each cause gets the early or late ones.
    """
    (masks, slots), parts = _kinds(causes, groups), len(causes)
    allowed, tables = np.tile(1.0 * (slots >= 0), (2, 1, 1)), []
    group, cause = np.nonzero(masks.holds[parts:])
    for shares in allocations(groups, most)[:most]:
        tables.append(allowed.copy())
        tables[-1][:, 1 + parts + group, cause] = shares + 0.02
    for j in range(min(parts, 6) if most > 1 else 0):
        for factors in ([0.05, 20], [20, 0.05])[: 1 + (parts > 2)]:
            tables.append(allowed.copy())
            tables[-1][:, :, j] *= np.array(factors)[:, None]
    weights = np.array(tables).reshape(len(tables), -1, parts).swapaxes(1, 2).copy()
    return weights / weights.sum(axis=1, keepdims=True).clip(1e-300)


class ParametricProblem(LatentProblem):
    competing, bins = True, 12
    remedy = "Stage-two data, symmetric masking or a simpler family would help."

    def __init__(self, data: Lifetimes, families: Sequence[str], symmetric: bool) -> None:
        n_causes, n_groups = len(data.causes), len(data.groups)
        check_parameters(2 * n_causes + sum(map(len, data.groups)))
        masks, slots = _kinds(data.causes, data.groups)
        self.masks, self.symmetric, self.any_open = masks, symmetric, data.masked.any()
        self.found = np.bincount(data.group + 1, data.count, n_groups + 1)[1:]
        inspected = masks.index[0, data.group, data.stage2] - masks.first + n_groups
        kind: Ints = 1 + np.where(data.stage2 >= 0, inspected, data.group)
        super().__init__(data, families, data.causes, (kind, slots), masks.block, masks.rows)
        self.space.frozen[masks.first :] = symmetric

    @functools.cached_property
    def constraints(self) -> Floats:
        rows = super().constraints
        if not self.symmetric:
            return rows
        kept = (rows[:, : self.masks.first].any(axis=1)) | (np.arange(len(rows)) < self.parts)
        return np.vstack([rows[kept], self.masks.symmetry(rows.shape[1])])

    def base(self) -> Floats:
        theta = super().base()
        if self.symmetric:
            theta[self.masks.first :] = self.masks.symmetric(self.found)
        return theta

    def allocations(self) -> Iterator[Floats]:
        model, most = self.model, 1 if not self.any_open else 4 if self.symmetric else 24
        failures = np.sort(model.x[model.failed])
        column = model.kind + len(model.slots) * (model.x < failures[len(failures) // 2])
        for table in _sharings(tuple(self.labels), self.masks.groups, most):
            yield table.take(column, axis=1)

    def remarks(self, theta: Floats) -> list[str]:
        gone = [label for label, lost in zip(self.labels, self.vanished(theta)) if lost]
        said = [f"No failure is laid to cause {listing(gone)}, so its hazard is zero."]
        return super().remarks(theta) + said * bool(gone)


def _solve(data: Lifetimes, families: Sequence[str], symmetric: bool) -> Landscape:
    landscape = Landscape(problem := ParametricProblem(data, families, symmetric))
    for j in np.flatnonzero(problem.collapsed(landscape.estimate.theta)).tolist():
        raise InputError(
            f"No finite {families[j].replace('w', 'W')} estimate exists"
            + (f" for cause {data.causes[j]}" if len(families) > 1 else "")
            + ": its failures lie only at the largest time, so the likelihood grows without limit "
            "as the spread shrinks. Fit the exponential family there, or gather more failures."
        )
    return landscape


class ParametricResult(MaskedResult):
    @property
    def problem(self) -> ParametricProblem:
        assert isinstance(self.landscape.problem, ParametricProblem)
        return self.landscape.problem

    def cumhaz(self, theta: Floats, times: Floats) -> Floats:
        return -self.problem.curves(theta, times)[0] * (times > 0)

    def incidence(self, theta: Floats, times: Floats) -> Floats:
        return smooth_incidence(self.problem.families, theta, times)

    def weights(self, theta: Floats, times: Floats, group: int) -> Floats:
        chances = self.problem.masks.table(theta)[0, group][:, None]
        hazards = np.where(chances > 0, self.problem.curves(theta, times)[1], -1e300)
        return chances * np.exp(hazards - hazards.max(axis=0))

    def typical_times(self) -> Floats:
        return np.quantile(self.data.time[self.data.failed], [0.25, 0.5, 0.75])


@checked
def fit_parametric(data: Data, **options: Unpack[ParametricOptions]) -> Fit:
    """Masked competing risks with exponential, Weibull or lognormal causes (Michaud 2005, 5.3)."""
    lifetimes = read_lifetimes(data, options, causes=None).occupied()
    families = one_each(options.get("family", ["weibull"]), len(lifetimes.causes), "causes")
    masking = options.get("masking", "free")
    refit = functools.partial(_solve, families=families, symmetric=masking == "symmetric")
    result = ParametricResult(Uncertainty(refit(lifetimes), lifetimes, refit, options), lifetimes)
    details = {"family": dict(zip(lifetimes.causes, families)), "masking": masking}
    extra = result.at(options.get("at", ()))
    return likelihood_fit("parametric", result, lifetimes.notes, extra, details)


class ParametricGenerator(MaskedGenerator):
    """Independent lives, one for each of `components`. The shortest ends the unit's."""

    components: Sequence[Distribution]

    @property
    def n_causes(self) -> int:
        return len(self.components)

    def failures(self, rng: np.random.Generator) -> tuple[Floats, Ints]:
        lives = np.array([part.sample(rng, self.n) for part in self.components])
        return lives.min(axis=0), lives.argmin(axis=0)

    def survival(self, times: Floats) -> Floats:
        return np.prod([part.survival(times) for part in self.components], axis=0)

    def incidence(self, times: Floats) -> Floats:
        theta = np.ravel([part.coordinates for part in self.components])
        return smooth_incidence([part.family for part in self.components], theta, times)

    def truth(self, name: str, options: Mapping[str, Any]) -> float | None:
        quantity, subscripts = split_name(name)
        if quantity in ("rate", "shape", "scale", "mu", "sigma") and subscripts[0] in self.causes:
            return self.components[int(subscripts[0]) - 1].value(quantity)
        return super().truth(name, options)
