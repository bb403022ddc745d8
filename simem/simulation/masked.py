"""Simulate competing risks with masked causes and a second stage."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from simem.arrays import Floats, Ints
from simem.data.causes import MAX_CAUSES, parse_finding
from simem.data.lifetimes import CENSORED, UNRESOLVED, Groups, Lifetimes, ordered_groups
from simem.likelihood.counts.layout import cuts_by_cause
from simem.likelihood.incidence import step_incidence
from simem.options import Cuts, NonNegative, Probability
from simem.simulation.generator import Generator
from simem.text import split_name


def draw_category(thresholds: Floats, rng: np.random.Generator) -> Ints:
    """One category for each column of cumulative probabilities, the last left out."""
    return (rng.random(thresholds.shape[1]) >= thresholds).sum(axis=0)


class MaskedGenerator(Generator):
    """Causes are numbered from 1. `masking` gives, for each group, a probability a member.

    `stage2` is the share of masked failures that is inspected, rounded up to whole units.
    """

    masking: Mapping[str, Probability | Sequence[Probability]] = {}
    stage2: Probability = 0

    @property
    @abstractmethod
    def n_causes(self) -> int: ...

    @abstractmethod
    def failures(self, rng: np.random.Generator) -> tuple[Floats, Ints]:
        """Each unit's life and cause, before censoring."""

    @abstractmethod
    def incidence(self, times: Floats) -> Floats:
        """The true cumulative incidence, a row a cause."""

    @cached_property
    def causes(self) -> tuple[str, ...]:
        return tuple(str(cause + 1) for cause in range(self.n_causes))

    @cached_property
    def findings(self) -> tuple[Groups, Floats]:
        """The groups, and the chance of each given each cause: a row a group."""
        given = {}
        for label, chances in self.masking.items():
            members = self.causes if label == "?" else parse_finding(label)
            if len(members) < 2 or not set(members) <= set(self.causes):
                raise ValueError(
                    f"masking: '{label}' must join two or more of the causes 1 to "
                    f"{self.n_causes}, as in '1|2'"
                )
            values = [chances] * len(members) if isinstance(chances, float | int) else chances
            if len(values) != len(members):
                raise ValueError(f"masking: '{label}' needs a probability for each of its members")
            places = [int(member) - 1 for member in members]
            if tuple(sorted(places)) in given:
                raise ValueError(f"masking: the group '{label}' is given twice; keep one")
            given[tuple(sorted(places))] = places, values
        groups = ordered_groups(self.n_causes, list(given))
        table = np.zeros((len(groups), self.n_causes))
        for group, (places, values) in given.items():
            table[groups.index(group), places] = values
        alone = 1 - table.sum(axis=0)
        if alone.min() < -1e-12:
            raise ValueError(
                f"masking: cause {alone.argmin() + 1}'s probabilities exceed 1; lower them"
            )
        table[: self.n_causes] = np.diag(alone.clip(0))
        return groups, table

    @model_validator(mode="after")
    def _check_masking(self) -> Self:
        if not 1 <= self.n_causes <= MAX_CAUSES:
            raise ValueError(f"give from 1 to {MAX_CAUSES} causes")
        _ = self.findings
        return self

    @cached_property
    def _thresholds(self) -> Floats:
        return np.cumsum(self.findings[1], axis=0)[:-1]

    def sample(self, rng: np.random.Generator) -> Lifetimes:
        life, cause = self.failures(rng)
        time, failed = self.censor(rng, life)
        group = np.where(failed, draw_category(self._thresholds[:, cause], rng), CENSORED)
        stage2 = np.full(self.n, UNRESOLVED)
        if self.stage2:
            masked = np.flatnonzero(group >= self.n_causes)
            # Units are exchangeable, but a shuffle keeps the row order free of meaning.
            chosen = rng.permutation(masked)[: math.ceil(self.stage2 * len(masked) - 1e-9)]
            stage2[chosen] = cause[chosen]
        rows = np.arange(1, self.n + 1)
        return Lifetimes(time, group, stage2, np.ones(self.n), self.causes, self.findings[0], rows)

    def truth(self, name: str, options: Mapping[str, Any]) -> float | None:
        quantity, subscripts = split_name(name)
        if quantity == "mask" and len(subscripts) > 1 and subscripts[1] in self.causes:
            groups, table = self.findings
            labels = ["|".join(self.causes[j] for j in members) for members in groups]
            if subscripts[0] in labels:
                return float(table[labels.index(subscripts[0]), int(subscripts[1]) - 1])
        if quantity == "incidence" and len(subscripts) == 2 and subscripts[0] in self.causes:
            return float(
                self.incidence(np.array([float(subscripts[1])]))[int(subscripts[0]) - 1, 0]
            )
        return super().truth(name, options)


class PiecewiseGenerator(MaskedGenerator):
    """`hazards` has a row a cause, with a value for each of that cause's intervals."""

    cuts: Cuts | Mapping[str, Cuts] = ()
    hazards: Sequence[Sequence[NonNegative]]

    @property
    def n_causes(self) -> int:
        return len(self.hazards)

    @cached_property
    def steps(self) -> tuple[Floats, Floats]:
        """The edges that all causes' cuts make together, and the hazards between them."""
        cuts = cuts_by_cause(self.cuts, self.causes)
        edges = np.array([0.0, *sorted({cut for own in cuts for cut in own})])
        for cause, row, own in zip(self.causes, self.hazards, cuts):
            if len(row) != len(own) + 1:
                raise ValueError(
                    f"hazards: cause {cause} needs {len(own) + 1} values, one an interval"
                )
        rows = [
            np.array(row)[np.searchsorted(own, edges, "right")]
            for row, own in zip(self.hazards, cuts)
        ]
        return edges, np.array(rows)

    @model_validator(mode="after")
    def _check_hazards(self) -> Self:
        if not self.steps[1][:, -1].any() and (self.censoring is None or self.censoring.share == 0):
            raise ValueError(
                "hazards: some units never fail; add censoring or a last hazard above 0"
            )
        return self

    @cached_property
    def _inverse(self) -> tuple[Floats, Floats, Floats]:
        edges, hazards = self.steps
        total = hazards.sum(axis=0).clip(1e-300)
        reached = np.append(0, np.cumsum(total[:-1] * np.diff(edges)))
        return reached, total, np.cumsum(hazards / total, axis=0)[:-1]

    def failures(self, rng: np.random.Generator) -> tuple[Floats, Ints]:
        reached, total, thresholds = self._inverse
        target = rng.standard_exponential(self.n)
        interval = reached.searchsorted(target, "right") - 1
        life = self.steps[0][interval] + (target - reached[interval]) / total[interval]
        return life, draw_category(thresholds[:, interval], rng)

    def survival(self, times: Floats) -> Floats:
        return np.exp(-step_incidence(*self.steps, times)[0].sum(axis=0))

    def incidence(self, times: Floats) -> Floats:
        return step_incidence(*self.steps, times)[1]

    def truth(self, name: str, options: Mapping[str, Any]) -> float | None:
        """A hazard has a true value only if it is constant over the method's interval."""
        (quantity, subscripts), (edges, hazards) = split_name(name), self.steps
        if not subscripts or subscripts[0] not in self.causes:
            return super().truth(name, options)
        row = hazards[int(subscripts[0]) - 1]
        if quantity == "weight":
            values = row / hazards.sum(axis=0).clip(1e-300)
        elif quantity == "hazard" and not isinstance(options.get("cuts", ""), str):
            own = [0, *cuts_by_cause(options["cuts"], self.causes)[int(subscripts[0]) - 1], np.inf]
            start, stop = own[int(subscripts[1]) - 1 :][:2]
            values = row[(edges < stop) & (np.append(edges[1:], np.inf) > start)]
        else:
            return super().truth(name, options)
        return float(values[0]) if np.allclose(values, values[0], rtol=1e-12, atol=0) else None
