"""Calls that users make, which mypy must accept. Each ignore marks one that it must reject."""

from pathlib import Path

import numpy as np

import simem

data = {"time": [1.0, 2, 3], "cause": ["1", "2", "1|2"]}
fit: simem.Fit = simem.fit_piecewise(data, cuts=np.array([1.5]), at=2, quantiles=(0.1, 0.5))
simem.fit_piecewise(Path("a.csv"), cuts={1: [5], 2: 7}, test="symmetry", start=[0.1, 0.9])
simem.fit_piecewise("a.csv", cuts="bic", solver="posterior", mask_prior={"1|2,1": (8, 2)})
simem.fit_parametric("a.csv", family="weibull", predict={"load": 3, "site": ["A", "B"]})
simem.fit_parametric("a.csv", family=["weibull", "lognormal"], censored="S", causes=[1, 2])
simem.fit_mixture(data, components=3, iterations=None, level=0.9, ignore=["serial"])
simem.fit_kaplan_meier(data, at=range(5), columns={"time": "hours"}).summary()
simem.identify(groups=["1|2"], cuts=[5, 10], stage2=True)
simem.plan(data, budget=3, costs={"1|2": 2}).rows.head()
fit.cumulative_incidence(np.linspace(0, 2)), fit.survival(2), fit.quantiles(0.1), fit.covariance()
number: float = fit["hazard[1,1]"]


def draw(rng: np.random.Generator, n: int) -> simem.Sample:
    return simem.Sample(rng.normal(size=n), truth={"mu": 0})


results: simem.Results = simem.run_study({"designs": {"a": {"generator": draw}}}, Path("out"))
results.table(rows=["n"]).to_latex()
results.plot(kind="zip").savefig("zip.pdf")
simem.summarise("b.csv", estimate="b", truth=0.5, by=["n", "rho"], out=Path("out"))
simem.load_results("out", partial=True).summary.head()

simem.fit_piecewise(data, cutz=[1])  # type: ignore[call-arg]
simem.fit_piecewise(data, masking="none")  # type: ignore[arg-type]
simem.plan(data)  # type: ignore[call-arg]
