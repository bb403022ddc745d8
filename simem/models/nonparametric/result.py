"""Curves, tables and plots of a nonparametric fit."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from simem.arrays import Floats
from simem.data.covariates import group_rows
from simem.data.lifetimes import Lifetimes
from simem.errors import InputError
from simem.inference.diagnosis import Diagnosis
from simem.inference.estimates import Estimates, normal_quantile
from simem.models.nonparametric.names import StepNames
from simem.models.nonparametric.steps import RiskSets, crossing
from simem.results.plotting import Curve, Panel
from simem.results.result import Result

Quantity = Literal["survival", "cumhaz", "incidence"]
TITLES = {
    "survival": "Survival",
    "cumhaz": "Cumulative hazard",
    "incidence": "Cumulative incidence",
}
MAX_STRATA = 1000
MAX_CELLS = 200_000_000


class StepResult(Result):
    """One quantity for each stratum. A failure that is still masked counts for its group."""

    def __init__(self, data: Lifetimes, quantity: Quantity, by: str | None, level: float) -> None:
        self.quantity, self.by, self.z = quantity, by, normal_quantile(level)
        self.weighted = data.weighted
        self.states, state = ["failures"], data.failed.astype(int) - 1
        if quantity == "incidence":
            self.states, state = data.group_labels, data.finding
        if len(self.states) * len(data.time) > MAX_CELLS:
            raise InputError(
                f"Rows times causes and groups pass the limit of {MAX_CELLS:,}. "
                "Merge rare causes, or round the times and give a 'count' column."
            )
        rows: Mapping[Any, Any] = {"": slice(None)}
        if by is not None:
            rows = group_rows(data.extra[by])
            if len(rows) > MAX_STRATA:
                raise InputError(f"'{by}' has over {MAX_STRATA} values. Group them more coarsely.")
        self.strata = {
            key: RiskSets(data.time[which], state[which], data.count[which], len(self.states))
            for key, which in rows.items()
        }
        self._shown = [
            index
            for index in range(len(self.states))
            if index < len(data.causes) or any(s.events[index].any() for s in self.strata.values())
        ]
        self.masked = len(self._shown) > len(data.causes)

    def curves(
        self, quantity: Quantity, times: Floats | None
    ) -> Iterator[tuple[dict[str, str], Floats, list[Floats]]]:
        """Each curve's keys, times, and estimate, error and limits. By default, at its jumps."""
        for stratum, sets in self.strata.items():
            keys = {"group": stratum} if self.by is not None else {}
            for index in self._shown if quantity == "incidence" else [0]:
                jumps = sets.failures
                if quantity == "incidence":
                    keys, jumps = {**keys, "cause": self.states[index]}, sets.events[index]
                    value, se = sets.aalen_johansen(jumps)
                else:
                    value, se = sets.nelson_aalen() if quantity == "cumhaz" else sets.kaplan_meier()
                if times is None:
                    rows = np.flatnonzero(jumps) if jumps.any() else np.array([len(jumps) - 1])
                    at, value, se = sets.time[rows], value[rows], se[rows]
                else:
                    start = float(quantity == "survival")
                    at, value, se = times, sets.read(value, times, start), sets.read(se, times, 0)
                factor = np.exp(self.z * se / np.where(value > 0, value, 1))
                upper = np.minimum(value * factor, np.inf if quantity == "cumhaz" else 1)
                yield keys, at, [value, se, value / factor, upper]

    def estimates(self, times: Floats | None) -> Estimates:
        curves = list(self.curves(self.quantity, times))
        head, columns = [], []
        if self.quantity == "survival":
            for keys, at, (value, _, lower, upper) in (
                curves if times is None else self.curves("survival", None)
            ):
                at_end = np.append(at, self.strata[keys.get("group", "")].time[-1])
                found = [crossing(at_end, np.append(c, c[-1])) for c in (value, lower, upper)]
                head.append(f"median[{keys['group']}]" if keys else "median")
                columns.append([[found[0]], [np.nan], [found[1]], [found[2]]])
        runs = [
            (f"{self.quantity}[{''.join(f'{key},' for key in keys.values())}", at)
            for keys, at, _ in curves
        ]
        joined = map(np.concatenate, zip(*columns, *(numbers for *_, numbers in curves)))
        return Estimates(StepNames(head, runs), *joined)

    def _frame(self, quantity: Quantity, times: Floats) -> pd.DataFrame:
        frames = [
            Estimates((), *numbers).frame(**keys, time=at)
            for keys, at, numbers in self.curves(quantity, times)
        ]
        return pd.concat(frames, ignore_index=True)

    def survival(self, times: Floats) -> pd.DataFrame:
        return self._frame("survival", times)

    def cumulative_incidence(self, times: Floats) -> pd.DataFrame:
        if self.quantity != "incidence":
            raise InputError("This fit does not tell the causes apart. Fit 'incidence' instead.")
        return self._frame("incidence", times)

    def risk_table(self) -> pd.DataFrame:
        frames = []
        for stratum, sets in self.strata.items():
            counts = {"at_risk": sets.at_risk, "failures": sets.failures, "censored": sets.censored}
            if self.quantity == "incidence":
                counts |= {f"failures[{self.states[i]}]": sets.events[i] for i in self._shown}
            keys = {"group": stratum} if self.by is not None else {}
            kind = float if self.weighted else np.int64
            whole = {name: values.astype(kind) for name, values in counts.items()}
            frames.append(pd.DataFrame({**keys, "time": sets.time, **whole}))
        return pd.concat(frames, ignore_index=True)

    def diagnosis(self) -> Diagnosis:
        parts = ["The estimate is in closed form."]
        if not any(sets.failures.any() for sets in self.strata.values()):
            parts = ["Every unit is censored, so no failure has been seen."]
        elif any(sets.survival[-1] > 0 for sets in self.strata.values()):
            parts.append("The longest life is censored, so the data say nothing of later times.")
        if self.masked:
            parts.append(
                "Masked failures are counted under their group, so each single cause's incidence "
                "is a lower bound. Fit piecewise or parametric to share them out."
            )
        return Diagnosis(" ".join(parts))

    def panels(self) -> list[Panel]:
        panels: dict[str, list[Curve]] = {}
        for keys, at, (value, _, lower, upper) in self.curves(self.quantity, None):
            start = float(self.quantity == "survival")
            x = np.concatenate([[0], at, self.strata[keys.get("group", "")].time[-1:]])
            y, low, high = (np.concatenate([[start], v, v[-1:]]) for v in (value, lower, upper))
            curves = panels.setdefault(keys["group"] if len(keys) == 2 else "", [])
            label = keys.get("cause", keys.get("group", ""))
            curves.append(Curve(x, y, label, len(curves), (low, high), "step"))
        y_label = TITLES[self.quantity]
        return [Panel(title, "Time", y_label, curves) for title, curves in panels.items()]
