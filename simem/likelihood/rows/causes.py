"""Competing causes with parametric lives, and the starts of their search."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np

from simem.arrays import Floats, Ints
from simem.data.lifetimes import Groups, Lifetimes
from simem.errors import listing
from simem.likelihood.counts.masks import Masks, allocations, check_parameters
from simem.likelihood.rows.parts import LatentProblem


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
