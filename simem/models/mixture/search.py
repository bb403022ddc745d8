"""The likelihood of a censored mixture, its starts and its degenerate ends."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from simem.arrays import Bools, Floats
from simem.data.lifetimes import Lifetimes
from simem.families.catalogue import log_median
from simem.likelihood.rows.parts import LatentProblem
from simem.optimise.problem import Climbs
from simem.optimise.quantities import PROBABILITY
from simem.optimise.starts import quasi_random


class MixtureProblem(LatentProblem):
    competing, bins = False, 72
    remedy = "Fewer components, a simpler family or more failures would help."

    def __init__(self, data: Lifetimes, families: Sequence[str], impute: bool, starts: int) -> None:
        parts, self.wanted = len(families), starts
        labels = [str(j + 1) for j in range(parts)]
        rows = [(f"weight[{j + 1}]", PROBABILITY, 2 * parts + j) for j in range(parts)]
        kinds = np.zeros(len(data.time), dtype=np.int64), 2 * parts + np.arange(parts)[None]
        super().__init__(
            data, families, labels, kinds, np.zeros(parts, dtype=np.int64), rows, impute
        )

    def allocations(self) -> Iterator[Floats]:
        """Give each component a stretch of the distinct failure times, so ties cannot join them.

        Every row keeps a little weight everywhere, so that no start is already collapsed. Some
        starts leave the censored units to the last component, as if it never failed, and some
        spread one component over all the data, beneath the others.
        """
        model, parts = self.model, self.parts
        distinct = np.unique(model.x[model.failed])
        rank = (distinct.searchsorted(model.x) + 0.5).clip(max=len(distinct) - 0.5) / len(distinct)
        orders = {
            tuple(self.families[j] for j in o): o
            for o in itertools.islice(itertools.permutations(range(parts)), 720)
        }
        splits = np.sort(quasi_random(self.wanted, max(parts - 1, 1))[:, : parts - 1], axis=1)
        splits[0] = np.arange(1, parts) / parts
        for number, split in enumerate(splits[: self.wanted if parts > 1 else 1]):
            label, style = split.searchsorted(rank), number % 4
            if style == 1:
                label = np.where(model.failed, split.searchsorted(rank * split[-1]), parts - 1)
            if style == 3:
                label = (1 + split).searchsorted(1 + (rank + 0.5 * split[0] + 0.37 * number) % 1)
            weights = (label == np.arange(parts)[:, None]) + (0.002 if style == 2 else 0.02)
            for order in list(orders.values())[:6]:
                yield (weights / weights.sum(axis=0))[np.argsort(order)]

    def medians(self, thetas: Floats) -> Floats:
        """Log medians, a column a component. An empty component comes last."""
        found = [
            log_median(f, thetas[:, 2 * j], thetas[:, 2 * j + 1])
            for j, f in enumerate(self.families)
        ]
        return np.where(thetas[:, 2 * self.parts :] > 0, np.array(found).T, np.inf)

    def reorder(self, thetas: Floats, order: Floats) -> Floats:
        pairs = np.stack([2 * order, 2 * order + 1], axis=2).reshape(len(order), -1)
        return np.take_along_axis(thetas, np.hstack([pairs, 2 * self.parts + order]), axis=1)

    def ordered(self, thetas: Floats) -> Floats:
        """Components of one family in rising order of median."""
        medians = self.medians(thetas)
        order = np.tile(np.arange(self.parts), (len(thetas), 1))
        for family in set(self.families):
            own = np.flatnonzero(np.array(self.families) == family)
            order[:, own] = own[np.argsort(medians[:, own], axis=1, kind="stable")]
        return self.reorder(thetas, order)

    def settle(self, climbs: Climbs) -> Climbs:
        for row, j in np.argwhere(climbs.thetas[:, 2 * self.parts :] == 0).tolist():
            climbs.thetas[row, 2 * j : 2 * j + 2] = self.base()[2 * j : 2 * j + 2]
        climbs = super().settle(climbs)
        return climbs._replace(thetas=self.ordered(climbs.thetas))

    def spiked(self, thetas: Floats) -> Bools:
        split = 2 * self.parts
        narrow = (thetas[:, 1:split:2] < np.log(0.05 * self.spread)) & ~self.space.frozen[1:split:2]
        return narrow & (thetas[:, split:] * self.model.weight.sum() < 10)

    def rivals(self) -> Floats:
        """None: other starts lead to the same components under swapped labels."""
        return np.empty((0, 3 * self.parts))

    def idle(self, theta: Floats) -> Bools:
        return self.vanished(theta) | (theta[2 * self.parts :] == 0)

    def remarks(self, theta: Floats) -> list[str]:
        said, failures = super().remarks(theta), self.failures(theta)
        for j, (weight, gone, point) in enumerate(
            zip(theta[2 * self.parts :], self.vanished(theta), self.collapsed(theta))
        ):
            name = f"Component {j + 1}"
            if weight == 0:
                said.append(f"{name} is empty: its weight is zero and its parameters mean nothing.")
            elif gone:
                said.append(
                    f"{name} has lost all its failures and run to rate zero: "
                    "it holds units that never fail."
                )
            elif point:
                said.append(
                    f"{name} has collapsed on the time {np.exp(theta[2 * j]):.4g}, where the "
                    "likelihood is infinite, so these values are no estimate. " + self.remedy
                )
            elif failures[j] < 3:
                said.append(
                    f"{name} rests on {failures[j]:.1f} failures, "
                    "and may be an accident of this sample."
                )
        pairs = theta[: 2 * self.parts].reshape(-1, 2)
        for a, b in itertools.combinations(np.flatnonzero(~self.idle(theta)), 2):
            if self.families[a] == self.families[b] and np.abs(pairs[a] - pairs[b]).max() < 1e-3:
                said.append(f"Components {a + 1} and {b + 1} are the same, so fewer would do.")
        return said
