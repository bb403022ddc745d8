"""Likelihood limits by the compiled ascent: of the parameters, and of any function of them.

A limit is a quantity's extreme among the points whose log-likelihood is within a drop of the
highest. Every point that an ascent reaches is such a point, so each also serves as a start for the
others.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from simem.arrays import Bools, Floats
from simem.inference.curvature import jacobian
from simem.inference.landscape import Landscape

#: The calibrated drop is up to so much larger for a limit that few failures hold back, and for one
#: that rests on few results of stage two. See docs/uncertainty.md.
FEW_FAILURES, FEW_INSPECTED = 0.4, 0.25
#: Limits are not sought if that would take about so many nanoseconds.
BUDGET = 6e9
#: Of a function with more values than this, only some steer ascents. With up to `REFINED`, each is
#: linearised again where its ascent ended.
STEERED, REFINED = 48, 24
Function = Callable[[Floats], Floats]


def affordable(landscape: Landscape) -> bool:
    return landscape.problem.cost * 70 * len(landscape.problem.space.lower) < BUDGET


class Limits:
    """`inspected` is the fewest stage-two results in a group that has some and is not all resolved,
    or None for the plain profile."""

    def __init__(self, landscape: Landscape, drop: float, inspected: float | None) -> None:
        self.landscape, self.problem, self.inspected = landscape, landscape.problem, inspected
        self.top, self.drop = landscape.maxima[0], drop
        self.scale = self.problem.scale(self.top.theta)

    def drops(self, support: Floats) -> Floats:
        if self.inspected is None:
            return np.full(support.shape, self.drop)
        few = FEW_INSPECTED * min(4 / self.inspected, 1)
        return self.drop * (1 + np.maximum(FEW_FAILURES / (1 + support.clip(0)), few))

    @cached_property
    def _level(self) -> bool:
        """Whether the region may well have several arms, so that one start is not enough."""
        landscape = self.landscape
        if len(landscape.maxima) > 1 or landscape.ties:
            return True
        if self.inspected is None:
            return True
        curvature = landscape.curvature
        if 4 <= self.inspected < np.inf:
            return curvature.missing_information > 0.97
        # On a bound little may seem to be missing, since what would be is held still.
        held = (curvature.on_bound & (self.problem.space.block >= 0)).any()
        return bool(held) or curvature.missing_information > 0.85

    def _units(self, slopes: Floats) -> Floats:
        """For each row of slopes, about how far its quantity can go."""
        complete = np.sqrt(np.square(slopes * self.scale).sum(axis=1))
        observed = np.sqrt(np.square(slopes @ self.landscape.curvature.root()).sum(axis=1))
        return np.maximum(complete, np.minimum(observed, 3 * complete)).clip(1e-300)

    def _seek(
        self, starts: Floats, slopes: Floats, drops: Floats, slack: float
    ) -> tuple[Floats, Floats]:
        """The ends, and the value of each row of `slopes` at its limit."""
        units = self._units(slopes)
        found = self.problem.extremes(
            starts, slopes / units[:, None], self.top.loglik - drops, slack
        )
        return found.thetas, (found.thetas * slopes).sum(axis=1) + found.logliks * units

    def _improve(
        self,
        ends: Floats,
        values: Floats,
        slopes: Floats,
        drops: Floats,
        starts: Floats,
        slack: float,
    ) -> None:
        """Try each start that lies in the region for each row, and keep what goes further."""
        heights = np.array([self.top.loglik - self.problem.loglik(theta) for theta in starts])
        start, row = np.nonzero(heights[:, None] < drops)
        more, further = self._seek(starts[start], slopes[row], drops[row], slack)
        for place in np.argsort(further):
            if further[place] > values[row[place]]:
                ends[row[place]], values[row[place]] = more[place], further[place]

    @cached_property
    def _axes(self) -> tuple[Floats, Floats, Floats]:
        """Each coordinate's limits, by side; the points at which they lie; and further starts."""
        problem, space, theta = self.problem, self.problem.space, self.top.theta
        size, drops = len(theta), self.drops(problem.support(theta)).ravel()
        members = np.bincount(space.block + 1)[space.block + 1] * (space.block >= 0)
        # Of two that sum to one, the second follows from the first.
        second = (members == 2) & np.append(False, space.block[1:] == space.block[:-1])
        sought = np.tile(~(space.frozen | second | (members == 1)), 2)
        slopes, drops = np.vstack([-np.eye(size), np.eye(size)])[sought], drops[sought]
        ends, values = self._seek(np.tile(theta, (len(drops), 1)), slopes, drops, 0.1)
        starts = np.empty((0, size))
        if self._level and len(ends):
            peaks = [
                *(point.theta for point in self.landscape.maxima[1:4]),
                *self.landscape.ties[:2],
            ]
            starts = np.array(peaks).reshape(-1, size)
            self._improve(ends, values, slopes, drops, starts, 0.1)
            if 6 * 70 * size * problem.cost < BUDGET:
                chances = np.flatnonzero(np.abs(slopes) @ (space.block >= 0))
                arms = self._inward(ends[chances[:: 1 + len(chances) // 7]])
                self._improve(ends, values, slopes, drops, arms, 0.1)
                starts = np.vstack([starts, arms])
        limits = np.tile(theta, 2)
        limits[sought] = values * slopes.sum(axis=1)
        limits = np.clip(limits.reshape(2, size), space.lower, np.where(members > 0, 1, np.inf))
        limits[:, second] = 1 - limits[::-1, np.flatnonzero(second) - 1]
        limits[
            np.abs(limits - theta) > 1e2 * np.where(np.isinf(space.lower), space.reach, np.inf)
        ] *= np.inf
        return limits, ends, starts

    def _inward(self, points: Floats) -> Floats:
        """The same points a little way up the likelihood, so that they are within any drop."""
        for theta in (points := points.copy()):
            for _ in range(3):
                if self.problem.loglik(theta) < self.top.loglik - 0.9 * self.drop:
                    theta += 0.12 * (self.top.theta - theta)
        return points

    @property
    def coordinates(self) -> Floats:
        return self._axes[0]

    def of(self, function: Function, slopes: Floats, support: Floats) -> tuple[Floats, Bools]:
        """Lower and upper limits of each value, and which values' ascents had not settled.

        `slopes` are the function's, and `support` is by side. A function that is level along a
        curved ridge is not so once linearised, and its ascents then slide to and fro.
        """
        theta, (_, _, starts), size = self.top.theta, self._axes, len(slopes)
        steered = np.flatnonzero(slopes.any(axis=1))
        steered = steered[:: 1 + len(steered) // STEERED]
        rows, signs = np.tile(steered, 2), np.repeat([-1.0, 1.0], len(steered))
        every = self.drops(support)
        drops, aims = every[:, steered].ravel(), slopes[rows] * signs[:, None]
        ends, values = self._seek(np.tile(theta, (len(rows), 1)), aims, drops, 3e-3)
        if size <= REFINED and len(starts):
            self._improve(ends, values, aims, drops, starts, 3e-3)
        points = [theta[None], ends, starts, self._inward(self._axes[1][:: 1 + len(theta) // 40])]
        for _ in range((1 + self._level) * (size <= REFINED) * bool(len(rows))):
            least = self.problem.space.lower
            aims = np.array(
                [jacobian(function, end, self.scale, least, True)[r] for end, r in zip(ends, rows)]
            )
            points.append(ends := self._seek(ends, aims * signs[:, None], drops + 1e-2, 3e-3)[0])
        cloud = np.vstack(points)
        heights = np.array([self.top.loglik - self.problem.loglik(each) for each in cloud])
        with np.errstate(all="ignore"):
            found = np.array([function(each) for each in cloud])
        # Where only some values steer, the others take whichever points lie within their drop.
        inside = heights[:, None] <= every[:, None, :] * (1.1 if size > STEERED else 1) + 2e-2
        lower = np.fmin.reduce(np.where(inside[0], found, np.nan))
        upper = np.fmax.reduce(np.where(inside[1], found, np.nan))
        first, last = found[1 : 1 + len(rows)], found[len(found) - len(rows) :]
        unsettled = np.zeros(size, dtype=bool)
        if size <= REFINED:
            with np.errstate(invalid="ignore"):  # an infinite limit has settled
                moved = np.abs(first - last)[np.arange(len(rows)), rows]
                unsettled[rows[moved > 0.05 * (upper - lower)[rows]]] = True
        return np.array([lower, upper]), unsettled
