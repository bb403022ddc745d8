"""Plain NumPy versions of the likelihoods, a record at a time, to hold the kernels against."""

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import simem

THESIS = {"cuts": [5, 10], "masking": {"1|2": [0.9, 0.5]}}
NON_PROPORTIONAL = [[0.003, 0.02, 0.012], [0.0045, 0.01, 0.03]]
PROPORTIONAL = [[0.003, 0.02, 0.012], [0.006, 0.04, 0.024]]
THREE_CAUSES = {
    "cuts": [2, 7],
    "hazards": [[0.1, 0.02, 0.05], [0.03, 0.1, 0.04], [0.02, 0.05, 0.15]],
    "masking": {"1|2": [0.3, 0.2], "1|2|3": [0.2, 0.3, 0.4]},
    "censoring": {"kind": "uniform", "time": 40},
}


def thesis_sample(seed, n=100, hazards=NON_PROPORTIONAL, **more):
    return simem.simulate("piecewise", seed, n=n, hazards=hazards, **THESIS, **more)


def from_counts(*intervals):
    """Counts of cause 1, cause 2 and masked, at the middle of unit intervals."""
    rows = [
        (k + 0.5, cause, count)
        for k, counts in enumerate(intervals)
        for cause, count in zip(("1", "2", "1|2"), counts)
    ]
    return pd.DataFrame(rows, columns=["time", "cause", "count"])


def values(fit, column="estimate"):
    return dict(zip(*(fit.summary()[key] for key in ("parameter", column))))


def candidates(frame, theta, causes):
    """P(group | cause) for each record and cause, or 0 where the two stages rule the cause out."""
    found = frame["stage2"].fillna("") if "stage2" in frame else [""] * len(frame)
    return np.array(
        [
            [theta.get(f"mask[{group},{j}]", 0) * (second in ("", j)) for j in causes]
            for group, second in zip(frame["cause"], found)
        ]
    )


def masked_loglik(frame, theta, causes, hazard, cumhaz):
    """Thesis (5.31). `hazard` and `cumhaz` have a row a record and a column a cause."""
    failed = (frame["cause"] != "0").to_numpy()
    joint = (candidates(frame, theta, causes) * hazard).sum(axis=1)
    return np.log(joint[failed]).sum() - cumhaz.sum()


class Piecewise:
    def __init__(self, frame, cuts, causes="12"):
        self.frame, self.causes = frame, causes
        edges, time = np.array([0, *cuts, np.inf]), frame["time"].to_numpy()
        self.spent = np.clip(time[:, None] - edges[:-1], 0, np.diff(edges))
        self.inside = np.eye(len(cuts) + 1)[np.searchsorted(cuts, time)]

    def hazards(self, theta):
        steps = range(1, self.spent.shape[1] + 1)
        return np.array([[theta[f"hazard[{j},{k}]"] for j in self.causes] for k in steps])

    def loglik(self, theta):
        hazards = self.hazards(theta)
        return masked_loglik(
            self.frame, theta, self.causes, self.inside @ hazards, self.spent @ hazards
        )

    def em_step(self, theta):
        joint = candidates(self.frame, theta, self.causes) * (self.inside @ self.hazards(theta))
        posterior = joint / joint.sum(axis=1, keepdims=True).clip(1e-300)
        hazards = self.inside.T @ posterior / self.spent.sum(axis=0)[:, None]
        new = {
            f"hazard[{j},{k + 1}]": hazards[k, c]
            for c, j in enumerate(self.causes)
            for k in range(len(hazards))
        }
        for name in (name for name in theta if name.startswith("mask")):
            group, j = name[5:-1].split(",")
            own = posterior[:, self.causes.index(j)]
            new[name] = own[(self.frame["cause"] == group).to_numpy()].sum() / own.sum()
        return new


def distribution(theta, j):
    if f"rate[{j}]" in theta:
        return stats.expon(scale=1 / theta[f"rate[{j}]"])
    if f"shape[{j}]" in theta:
        return stats.weibull_min(theta[f"shape[{j}]"], scale=theta[f"scale[{j}]"])
    return stats.lognorm(theta[f"sigma[{j}]"], scale=np.exp(theta[f"mu[{j}]"]))


def parametric_loglik(frame, theta, causes):
    parts, time = [distribution(theta, j) for j in causes], frame["time"].to_numpy()
    cumhaz = -np.array([part.logsf(time) for part in parts]).T
    hazard = np.exp(np.array([part.logpdf(time) for part in parts]).T + cumhaz)
    return masked_loglik(frame, theta, causes, hazard, cumhaz)


def mixture_terms(frame, theta):
    """Each unit's likelihood under each component, times its weight: a row a component."""
    time, failed = frame["time"].to_numpy(), frame["event"].to_numpy() == 1
    numbers = [name[7:-1] for name in theta if name.startswith("weight")]
    parts = {j: distribution(theta, j) for j in numbers}
    return np.array(
        [
            theta[f"weight[{j}]"] * np.where(failed, p.pdf(time), p.sf(time))
            for j, p in parts.items()
        ]
    )


def mixture_loglik(frame, theta):
    return np.log(mixture_terms(frame, theta).sum(axis=0)).sum()


class Unconstrained:
    """Logs of the positive parameters, and log odds within each set that sums to one."""

    def __init__(self, theta):
        self.names, self.blocks = list(theta), {}
        for name in theta:
            if name.startswith(("mask", "weight")):
                key = name.rpartition(",")[2] if name.startswith("mask") else "weight"
                self.blocks.setdefault(key, []).append(name)
        self.free = [n for n in theta if n not in [block[0] for block in self.blocks.values()]]
        first = {name: theta[block[0]] for block in self.blocks.values() for name in block}
        self.x = np.array(
            [
                theta[n] if n.startswith("mu") else np.log(theta[n] / first.get(n, 1))
                for n in self.free
            ]
        )

    def theta(self, x):
        raw = dict.fromkeys(self.names, 0.0) | dict(zip(self.free, x))
        theta = {n: v if n.startswith("mu") else np.exp(v) for n, v in raw.items()}
        for block in self.blocks.values():
            theta |= dict(zip(block, special.softmax([raw[name] for name in block])))
        return theta


def maximise(loglik, start):
    """A direct maximiser that knows nothing of EM."""
    space = Unconstrained(start)
    with np.errstate(all="ignore"):
        best = optimize.minimize(
            lambda x: -loglik(space.theta(x)), space.x, method="BFGS", jac="3-point", tol=1e-6
        )
    return space.theta(best.x), -best.fun


def hessian(function, x, step=2e-3):
    """Central differences, extrapolated to a step of zero."""

    def at(h):
        moves, found = h * np.eye(len(x)), np.zeros((len(x), len(x)))
        for i, j in zip(*np.triu_indices(len(x))):
            corners = [(a * b, a * moves[i] + b * moves[j]) for a in (1, -1) for b in (1, -1)]
            found[i, j] = found[j, i] = sum(s * function(x + m) for s, m in corners) / (4 * h * h)
        return found

    return (4 * at(step) - at(2 * step)) / 3


def standard_errors(loglik, theta):
    """From a numerical Hessian at an interior maximum."""
    space = Unconstrained(theta)
    covariance = np.linalg.inv(-hessian(lambda x: loglik(space.theta(x)), space.x))

    def flat(x):
        return np.array(list(space.theta(x).values()))

    moves = 1e-6 * np.eye(len(space.x))
    slopes = np.array([(flat(space.x + m) - flat(space.x - m)) / 2e-6 for m in moves]).T
    return dict(zip(theta, np.sqrt(np.diag(slopes @ covariance @ slopes.T))))
