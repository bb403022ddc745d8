"""Competing causes with parametric lives, and the starts of their search."""

import functools
from collections.abc import Sequence

import numpy as np

from simem.arrays import Floats
from simem.data.lifetimes import Groups, Lifetimes
from simem.errors import listing
from simem.likelihood.counts.masks import Masks, allocations, check_parameters
from simem.likelihood.rows.findings import found_in_groups, kinds_of, slots_of
from simem.likelihood.rows.kernels import Sample
from simem.likelihood.rows.parts import Labels, PartsProblem
from simem.likelihood.rows.terms import Covariates, check_separation


@functools.lru_cache(maxsize=16)
def _masks(causes: tuple[str, ...], groups: Groups) -> Masks:
    return Masks(causes, groups, 2 * len(causes))


@functools.lru_cache(maxsize=16)
def _sharings(causes: tuple[str, ...], groups: Groups, most: int) -> Floats:
    """Posteriors by start, cause and kind of row: the late rows' kinds, then the early rows'.

    The masked failures are shared in `most` ways. Then each cause gets the early or late ones.
    """
    masks, parts = _masks(causes, groups), len(causes)
    slots = slots_of(masks)[0][0]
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


class ParametricProblem(PartsProblem):
    competing, bins = True, 12
    remedy = "Stage-two data, symmetric masking or a simpler family would help."

    def __init__(
        self,
        data: Lifetimes,
        families: Sequence[str],
        symmetric: bool,
        covariates: Covariates | None = None,
    ) -> None:
        each = 2 + len(covariates.names if covariates else ())
        check_parameters(each * len(data.causes) + sum(map(len, data.groups)))
        self.masks = masks = _masks(data.causes, data.groups)
        self.symmetric, self.any_open, self.found = (
            symmetric,
            data.masked.any(),
            found_in_groups(data),
        )
        slots, alone = slots_of(masks)
        labels = Labels(kinds_of(data, masks), slots[0], alone, masks.block, masks.rows)
        super().__init__(data, families, data.causes, labels, covariates)
        self.space.frozen[self.at.chance] = symmetric
        if self.scaled:
            check_separation(self.scaled, alone[labels.kind] >= 0, data.causes)
        if len(families) == 1:
            self.remedy = "More failures, or a simpler model, would help."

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
            theta[self.at.chance] = self.masks.symmetric(self.found)
        return theta

    def allocations(self, rows: Sample) -> Floats:
        most = 1 if not self.any_open else 4 if self.symmetric else 24
        failures = np.sort(rows.x[rows.failed])
        column = rows.kind + len(self.alone) * (rows.x < failures[len(failures) // 2])
        found = _sharings(tuple(self.names), self.masks.groups, most).take(column, axis=2)
        # A cause with few failures of its own has narrow maxima: where it takes no others, or
        # only the latest.
        allowed, more = self.alone >= 0, []
        own = allowed & (allowed.sum(axis=1, keepdims=True) == 1)
        counts = np.bincount(rows.kind, rows.weight, len(own)) @ own
        for j in np.flatnonzero(counts < 8).tolist() if most > 1 else ():
            could = rows.x[allowed[rows.kind, j]]
            latest = np.sort(could)[::-1][[1, 2, 4]] if counts[j] < 3 and len(could) > 4 else ()
            for first in [np.inf] * bool(counts[j]) + [*latest]:
                more.append(shares := found[0].copy())
                shares[j] *= np.where(own[rows.kind, j] | (rows.x >= first), 1, 1e-30)
                shares /= shares.sum(axis=0).clip(1e-300)
        return np.vstack([found, more]) if more else found

    def remarks(self, theta: Floats) -> list[str]:
        gone = [name for name, lost in zip(self.names, self.vanished(theta)) if lost]
        said = [f"No failure is laid to cause {listing(gone)}, so its hazard is zero."]
        return super().remarks(theta) + said * bool(gone)
