"""What follows from cause-specific hazards and masking probabilities, whatever their form."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
import pandas as pd

from simem.arrays import Floats, Ints
from simem.inference.estimates import Estimates
from simem.likelihood.rows.base import RowsProblem
from simem.models.life import LifeResult
from simem.models.nonparametric.steps import RiskSets
from simem.results.plotting import Curve, Panel
from simem.results.result import timed_frame, timed_names

MOST_PANELS = 6
EFFECTS = {"ph": "Log hazard ratio", "aft": "Log time ratio"}


class MaskedResult(LifeResult):
    """The abstract functions take coordinates and times, and give a row a cause."""

    @abstractmethod
    def incidence(self, theta: Floats, times: Floats) -> Floats: ...

    @abstractmethod
    def weights(self, theta: Floats, times: Floats, group: int) -> Floats:
        """Each cause's hazard of a failure found in `group`, up to a factor at each time."""

    @abstractmethod
    def typical_times(self) -> Floats:
        """Where to show the diagnostic probabilities when no times are given."""

    def _alone(self) -> Sequence[str]:
        return self.data.causes if len(self.data.causes) > 1 else ()

    def _incidence(self, times: Floats) -> Estimates:
        return self._curve(self.incidence, times, timed_names("incidence", times, self.data.causes))

    def _cause_survival(self, times: Floats) -> Estimates:
        return self._curve(lambda x, t: np.exp(-self.cumhaz(x, t)), times)

    def at(self, times: Floats) -> list[Estimates]:
        return [self._survival(times), self._incidence(times)]

    def cumulative_incidence(self, times: Floats) -> pd.DataFrame:
        return timed_frame(self._incidence(times), times, self.data.causes)

    def cause_survival(self, times: Floats) -> pd.DataFrame:
        return timed_frame(self._cause_survival(times), times, self.data.causes)

    def chances(self, theta: Floats, times: Floats, group: int) -> Floats:
        """Thesis (5.48), a row a member. Where the group cannot occur, its members are equal."""
        weights = self.weights(theta, times, group)[list(self.data.groups[group])]
        weights = weights + (weights.sum(axis=0) == 0)
        return weights / weights.sum(axis=0)

    def own_chances(self, times: Floats, group: int) -> Floats:
        return self.chances(self.theta, times, group)

    @property
    def legend(self) -> str:
        return "One fit on the ridge" if self.landscape.ridge else "Fitted, with its band"

    def _diagnostic(self, times: Floats, group: int) -> Estimates:
        return self._curve(lambda x, t: self.chances(x, t, group), times)

    def _masking_groups(self) -> range:
        return range(len(self.data.causes), len(self.data.groups))

    def diagnostic_probabilities(self, times: Floats | None) -> pd.DataFrame:
        times, data = self.typical_times() if times is None else times, self.data
        frames = [
            timed_frame(
                self._diagnostic(times, group), times, [data.causes[j] for j in data.groups[group]]
            ).assign(group=data.group_labels[group])
            for group in self._masking_groups()
        ]
        columns = ["group", "cause", "time", "estimate", "se", "lower", "upper"]
        return (
            pd.concat(frames, ignore_index=True)[columns]
            if frames
            else pd.DataFrame(columns=columns)
        )

    def probable_causes(self) -> pd.DataFrame:
        data = self.data.take(self.data.masked)
        chances = np.zeros((len(data.time), len(data.causes)))
        if on_rows := isinstance(problem := self.landscape.problem, RowsProblem):
            chances = problem.posterior(self.theta).T[self.data.masked]
        for group in () if on_rows else np.unique(data.group):
            rows: Ints = np.flatnonzero(data.group == group)
            found = self.own_chances(data.time[rows], group)
            chances[np.ix_(rows, np.array(data.groups[group]))] = found.T
        return pd.DataFrame(
            {
                "row": data.rows,
                "time": data.time,
                "group": np.array(data.group_labels, dtype=object)[data.group],
                "cause": np.array(data.causes, dtype=object)[chances.argmax(axis=1)],
                "probability": chances.max(axis=1),
                **{f"probability[{cause}]": chances[:, j] for j, cause in enumerate(data.causes)},
                "identified": not self.landscape.unidentified.any(),
            }
        )

    def plot_times(self) -> Floats:
        return np.linspace(0, np.fmax(self.data.time, self.data.middle).max(), 121)

    def _lines(self, found: Estimates, times: Floats, members: Sequence[int]) -> list[Curve]:
        value, _, lower, upper = (column.reshape(len(members), -1) for column in found[1:])
        return [
            Curve(times, value[row], f"Cause {self.data.causes[j]}", j, (lower[row], upper[row]))
            for row, j in enumerate(members)
        ]

    def panels(self) -> list[Panel]:
        return self.average_unit().incidence_panels()

    def incidence_panels(self) -> list[Panel]:
        data, times = self.data, self.plot_times()
        holds = np.array([[j in g for j in range(len(data.causes))] for g in (*data.groups, ())])
        panels = []
        fitted = self._lines(self._incidence(times), times, range(len(data.causes)))
        for j, curve in enumerate(fitted[:MOST_PANELS]):
            state = np.where(data.finding == j, 0, np.where(holds[data.finding, j], 1, 2))
            sets = RiskSets(
                data.middle, np.where(data.failed, state, -1), data.count, 3, data.entry
            )
            limits = [
                Curve(
                    np.append(0, sets.time),
                    np.append(0, sets.aalen_johansen(events)[0]),
                    label,
                    None,
                    None,
                    "step",
                )
                for events, label in (
                    (
                        sets.events[0],
                        "Masked counted never, or always" if data.masked.any() else "Data",
                    ),
                    (sets.events[0] + sets.events[1], ""),
                )
            ]
            line = Curve(curve.x, curve.y, self.legend, j, curve.band)
            title = curve.label + ", at the mean terms" * (self.design is not None)
            # The data's own curves are of all units together, and so no check on one unit's.
            shown = [*limits, line] if self.design is None else [line]
            panels.append(Panel(title, "Time", "Cumulative incidence", shown))
        for group in self._masking_groups()[:MOST_PANELS]:
            lines = self._lines(self._diagnostic(times[1:], group), times[1:], data.groups[group])
            title = f"A failure masked in {data.group_labels[group]}"
            panels.append(Panel(title, "Time", "Probability of each cause", lines, (-0.03, 1.03)))
        return panels
