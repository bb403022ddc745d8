"""A likelihood of lifetimes with hidden labels, as `inference` sees it."""

import copy
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from simem.arrays import Bools, Floats, Ints
from simem.data.lifetimes import Lifetimes
from simem.errors import listing
from simem.families.catalogue import PARAMETERS, log_curves, log_time
from simem.likelihood.rows import kernels as latent
from simem.likelihood.rows.weighted import CODES
from simem.optimise.newton import MAXIMUM, UNFINISHED
from simem.optimise.problem import Climbs, Derivatives, Problem, scratch
from simem.optimise.quantities import POSITIVE, REAL, Quantities
from simem.optimise.step import Space

#: A spread below this share of the data's has collapsed on a point: the likelihood is infinite.
COLLAPSE = 1e-4
#: The most maxima of the binned search that are finished on the full data.
FINISHED = 6


class LatentProblem(Problem):
    """`labels` name the parts. `blocks` and `rows` describe the probabilities that follow them."""

    kernel = latent.climb
    competing: ClassVar[bool]
    #: The search first runs on about this many bins of time for each kind of row.
    bins: ClassVar[int]

    def __init__(
        self,
        data: Lifetimes,
        families: Sequence[str],
        labels: Sequence[str],
        kinds: tuple[Ints, Ints],
        blocks: Ints,
        rows: Sequence[tuple[str, int, int]],
        impute: bool = False,
    ) -> None:
        data.require_failures()
        self.families, self.labels, self.parts = tuple(families), labels, len(families)
        if set(families) != {"exponential"}:
            data.refuse(
                data.failed & (data.time == 0),
                "a Weibull or lognormal life cannot end at time zero. Give its true small time, "
                "remove the row, or fit the exponential family.",
            )
        data.refuse(
            np.full(len(data.time), not data.time.any()), "every time is zero. Give the ages."
        )
        x, codes = log_time(data.time), np.array([CODES[family] for family in families])
        self._fixed = (kinds[1], codes, self.competing, impute, float(x.max()))
        self.model = self._rows(x, data.failed, data.count, kinds[0])
        positive = x if data.time.all() else x[data.time > 0]
        self.lowest, self.centre, self.spread = (
            positive.min(),
            positive.mean(),
            positive.std() or 1.0,
        )
        size, split = 2 * self.parts + len(blocks), 2 * self.parts
        lower, reach, frozen = np.zeros(size), np.full(size, np.inf), np.zeros(size, dtype=bool)
        lower[:split], reach[1:split:2], frozen[1:split:2] = -np.inf, 1.0, codes == 0
        lower[1:split:2] = np.where(codes == 0, -np.inf, np.log(COLLAPSE * self.spread))
        reach[:split:2] = 2 * np.where(codes == 0, 1, self.spread)
        self.space = Space(lower, np.append(np.full(split, -1), blocks), frozen, reach)
        own = [
            (f"{name}[{label}]", POSITIVE if sign else REAL, 2 * j + place, sign)
            for j, (family, label) in enumerate(zip(families, labels))
            for name, place, sign in PARAMETERS[family]
        ]
        self.quantities = Quantities.of([*(row[:3] for row in own), *rows])
        self.set_aside: set[float] = set()
        self.signs = np.array([row[3] for row in own] + [0] * len(rows))

    def _rows(self, x: Floats, failed: Bools, count: Floats, kind: Ints) -> latent.Rows:
        spaces = np.empty((self.parts, len(x))), np.empty((2, len(x))), np.empty((self.parts, 16))
        place = np.empty((self.parts, 3), dtype=np.int64)
        return latent.Rows(x, failed, np.array(count), kind, *self._fixed, *spaces, place)

    @abstractmethod
    def allocations(self) -> Iterator[Floats]:
        """Posteriors, by part and row, from which an M step gives a start."""

    def base(self) -> Floats:
        block, split = self.space.block, 2 * self.parts
        theta = 1 / np.bincount(block + 1)[block + 1]
        theta[:split:2] = self.centre
        theta[1:split:2] = np.where(self.space.frozen[1:split:2], 0, np.log(self.spread))
        return theta

    @cached_property
    def coarse(self) -> Self:
        """The same problem with nearby times merged, or this one if that would save little."""
        model = self.model
        if len(model.x) < 4 * self.bins:
            return self
        failures = model.x[model.failed]
        sample = np.sort(failures[:: 1 + len(failures) // 1000])
        even = np.linspace(self.lowest, model.last, self.bins // 3)
        edges = np.sort(np.append(sample[:: 1 + 3 * len(sample) // (2 * self.bins)], even))
        width = len(edges) + 1
        cell = (2 * model.kind + model.failed) * width + edges.searchsorted(model.x, "right")
        count = np.bincount(cell, model.weight)
        used = np.flatnonzero(count)
        if 2 * len(used) > len(model.x):
            return self
        x = np.bincount(cell, model.weight * model.x)[used] / count[used]
        other = copy.copy(self)
        other.model = self._rows(x, used // width % 2 == 1, count[used], used // (2 * width))
        other.coarse = other
        return other

    def _own_starts(self) -> Floats:
        model, base, points = self.model._replace(impute=False), self.base(), []
        for posterior in self.allocations():
            model.posterior[:] = posterior
            points.append(np.empty(len(base)))
            latent.maximise(model, self.space, base, points[-1])
        return np.array(points)

    def starts(self) -> Floats:
        return self.coarse._own_starts()

    def search(self) -> Climbs:
        found = self.coarse.settle(self.coarse.climb(self.starts()))
        if self.coarse is self:
            return found
        kept: list[Floats] = []
        for row in np.argsort(-found.logliks, kind="stable"):
            theta, good = found.thetas[row], found.ends[row, 1] == MAXIMUM
            if good and all(np.abs(theta - other).max() > 1e-3 for other in kept):
                kept.append(theta)
        if kept:
            found = self.settle(self.climb(np.array(kept[:FINISHED])))
        if kept and (found.ends[:, 1] == MAXIMUM).any():
            return found
        return self.settle(self.climb(self._own_starts()))

    def vanished(self, theta: Floats) -> Bools:
        """Parts placed where they never fail."""
        split = 2 * self.parts
        distance = theta[..., :split:2] - self.model.last
        return distance >= (latent.FAR - 1) * np.exp(theta[..., 1:split:2])

    def collapsed(self, theta: Floats) -> Bools:
        return (theta < self.space.lower + 1)[..., 1 : 2 * self.parts : 2]

    def settle(self, climbs: Climbs) -> Climbs:
        """Put parts whose failures have all but gone at rate zero, and set collapsed ends aside."""
        thetas, last, split = climbs.thetas, np.array(self.model.last), 2 * self.parts
        beyond = thetas[:, :split:2] - last > 4 * np.exp(thetas[:, 1:split:2])
        for row, j in np.argwhere(beyond).tolist():
            alive = log_curves(self.families[j], thetas[row, 2 * j : 2 * j + 2], last)[0]
            if -alive * self.model.weight.sum() < 1e-6:
                thetas[row, 2 * j : 2 * j + 2] = last + latent.FAR, 0
        collapsed, spiked = self.collapsed(thetas), self.spiked(thetas)
        if not (collapsed | spiked).any():
            return climbs
        climbs.ends[collapsed.any(axis=1), 1] = UNFINISHED
        for narrow in (collapsed, spiked):
            bad, alive = narrow.any(axis=1), climbs.logliks > -np.inf
            if (alive & ~bad).any():
                self.set_aside.update(np.exp(thetas[:, :split:2][narrow & alive[:, None]]).tolist())
                climbs.logliks[bad], climbs.ends[bad, 1] = -np.inf, UNFINISHED
        return climbs

    def spiked(self, thetas: Floats) -> Bools:
        """Parts so narrow that their maximum is an accident of a few close times."""
        return self.collapsed(thetas)

    def remarks(self, theta: Floats) -> list[str]:
        if not self.set_aside:
            return []
        times = listing(dict.fromkeys(f"{time:.3g}" for time in sorted(self.set_aside)), 4)
        return [f"Some starts collapsed on a point, near time {times}, and were set aside."]

    def idle(self, theta: Floats) -> Bools:
        """Parts whose own parameters have no bearing on the likelihood."""
        return self.vanished(theta)

    def on_bound(self, theta: Floats) -> Bools:
        held = theta <= self.space.lower
        held[: 2 * self.parts] |= np.repeat(self.idle(theta), 2)
        return held

    def posterior(self, theta: Floats) -> Floats:
        latent.expect(self.model, theta)
        return self.model.posterior.copy()

    def em_step(self, theta: Floats) -> Floats:
        out = np.empty(len(theta))
        latent.expect(self.model, theta)
        latent.maximise(self.model, self.space, theta, out)
        return out

    def loglik(self, theta: Floats) -> float:
        work = scratch(len(theta))
        return latent.evaluate(self.model, theta, work.score, work.hessian)

    def derivatives(self, theta: Floats) -> Derivatives:
        score, hessian = np.zeros(len(theta)), np.zeros((len(theta), len(theta)))
        latent.evaluate(self.model, theta, score, hessian)
        self._failures = theta.tobytes(), self.model.local[:, 12].copy()
        complete = np.diag(score / np.where(theta > 1e-150, theta, np.inf))
        for j, (a, b, c) in enumerate(self.model.local[:, 9:12].tolist()):
            if self.model.impute:
                a = -score[2 * self.parts + j] * theta[2 * self.parts + j]
            complete[2 * j : 2 * j + 2, 2 * j : 2 * j + 2] = [[-a, -b], [-b, -c]]
        return Derivatives(score, complete, complete + hessian)

    def failures(self, theta: Floats) -> Floats:
        """Each part's expected number of failures."""
        if getattr(self, "_failures", (None,))[0] != theta.tobytes():
            self.derivatives(theta)
        return self._failures[1]

    def scale(self, theta: Floats) -> Floats:
        split, failures = 2 * self.parts, self.failures(theta).clip(1)
        scale = np.full(len(theta), failures.sum() ** -0.5)
        scale[:split] = np.repeat(failures**-0.5, 2)
        scale[:split:2] *= np.exp(theta[1:split:2])
        return scale

    def report(self, theta: Floats) -> Floats:
        theta = theta.copy()
        theta[..., : 2 * self.parts : 2][self.vanished(theta)] = np.inf
        values = theta[..., self.quantities.coordinate]
        with np.errstate(all="ignore"):
            return np.where(self.signs == 0, values, np.exp(self.signs * values))

    def coordinates(self, values: Floats) -> Floats:
        """The inverse of `report`."""
        theta = np.zeros(len(self.space.lower))
        with np.errstate(all="ignore"):
            theta[self.quantities.coordinate] = np.where(
                self.signs == 0, values, self.signs * np.log(values)
            )
        return np.where(np.isfinite(theta), theta, self.model.last + latent.FAR)

    def curves(self, theta: Floats, times: Floats) -> Floats:
        """Log survivals, then log hazards: each a row a part."""
        x = log_time(times)
        found = [
            log_curves(family, theta[2 * j : 2 * j + 2], x)
            for j, family in enumerate(self.families)
        ]
        return np.array(found).swapaxes(0, 1)
