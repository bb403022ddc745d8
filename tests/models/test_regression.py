import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize, special, stats

import simem
from simem.data.files import BUNDLED

R = json.loads((Path(__file__).parents[1] / "stored" / "survival.json").read_text())
MOTORETTES, FORMULA = pd.read_csv(BUNDLED / "motorettes.csv"), "log10(time) ~ x"


@pytest.mark.parametrize("se", ["louis", "supplemented"])
@pytest.mark.parametrize(("case", "more"), [("linear", ""), ("quadratic", " + I(x**2)")])
def test_em_agrees_with_survreg(case, more, se):
    fit = simem.fit_regression(MOTORETTES, formula=FORMULA + more, se=se)
    assert fit.summary()["estimate"].tolist() == approx(R[case]["estimate"], rel=1e-7)
    assert fit.summary()["se"].tolist() == approx(R[case]["se"], rel=1e-5)
    assert fit.details["loglik_response"] == approx(R[case]["loglik"], abs=1e-9)
    tenth = fit.predict({"x": 1000 / 403.2}, [0.1]).iloc[1]
    assert [tenth["estimate"], tenth["se"]] == approx(R[case]["tenth_at_130"], rel=1e-5)
    assert tenth["life"] == approx(10 ** R[case]["tenth_at_130"][0], rel=1e-5)


def test_plain_em_climbs_to_the_same_maximum():
    fit = simem.fit_regression(MOTORETTES, formula=FORMULA, iterations=10_000)
    assert np.diff(fit.trace()["loglik"]).min() > -1e-12
    assert fit.summary()["estimate"].tolist() == approx(R["linear"]["estimate"], rel=1e-5)


def test_schmee_and_hahn():
    fit = simem.fit_regression(MOTORETTES, formula=FORMULA, solver="least-squares")
    path = fit.trace()[["coef[Intercept]", "coef[x]", "sigma"]].to_numpy()
    assert path[0] == approx([-4.9305, 3.7470, 0.157218], abs=5e-5)
    assert path[-1] == approx([-5.81813, 4.20419, 0.204348], abs=5e-6)
    # One step as the paper gives it: impute each censored response by its conditional mean.
    design, y = np.c_[np.ones(40), MOTORETTES["x"]], np.log10(MOTORETTES["time"])
    mean, sigma = design @ path[0, :2], path[0, 2]
    z = (y - mean) / sigma
    y = np.where(MOTORETTES["event"], y, mean + sigma * stats.norm.pdf(z) / stats.norm.sf(z))
    coef, squares = np.linalg.lstsq(design, y)[:2]
    assert path[1] == approx([*coef, (squares[0] / 38) ** 0.5])
    assert "too small" in fit.notes[0]


def test_a_censored_unit_forty_sigmas_out():
    y = np.append(np.random.default_rng(1).normal(size=20_000), 42)
    frame = pd.DataFrame({"y": y, "event": [1] * 20_000 + [0]})
    fit = simem.fit_regression(frame, formula="y ~ 1")

    def loss(x):
        z = (y - x[0]) / x[1]
        return -stats.norm.logpdf(y[:-1], *x).sum() - special.log_ndtr(-z[-1])

    best = optimize.minimize(loss, [0, 1], method="Nelder-Mead", tol=1e-9)
    assert (42 - fit["coef[Intercept]"]) / fit["sigma"] > 40
    assert [fit["coef[Intercept]"], fit["sigma"], fit.loglik] == approx(
        [*best.x, -best.fun], abs=1e-6
    )
    assert simem.fit_regression(frame, formula="y ~ 1", solver="least-squares").converged


def test_categories_and_new_levels():
    fit = simem.fit_regression("dataset:aml", formula="log(time) ~ treatment")
    medians = fit.predict({"treatment": ["Maintained", "Nonmaintained"]})["estimate"][1::2]
    assert np.diff(medians)[0] == approx(fit["coef[treatment[T.Nonmaintained]]"])
    with pytest.raises(simem.InputError):
        fit.predict({"treatment": "Other"})


@pytest.mark.parametrize(
    ("formula", "said"),
    [
        ("log10(time) ~ x + I(2 * x)", r"I\(2 \* x\) is collinear with x"),
        ("log10(time) ~ C(temperature)", "No finite estimate exists for .*all censored"),
        ("log10(time) ~ y", "no column 'y'"),
        ("log10(time)", "write a response"),
        ("log10(time) ~ x +* 2", "cannot work out"),
        ("-time ~ x", "must rise"),
    ],
)
def test_the_cause_is_named(formula, said):
    with pytest.raises(simem.InputError, match=said):
        simem.fit_regression(MOTORETTES, formula=formula)


def test_an_exact_fit_has_no_estimate():
    frame = pd.DataFrame({"time": [1, 2, 3, 1], "x": [1, 2, 3, 3], "event": [1, 1, 1, 0]})
    with pytest.raises(simem.InputError, match="sigma runs to zero"):
        simem.fit_regression(frame, formula="time ~ x")
