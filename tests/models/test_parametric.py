import numpy as np
import pandas as pd
import pytest
import twins
from pytest import approx
from twins import values

import simem

PARTS = [{"shape": 1.6, "scale": 10}, {"mu": 2.2, "sigma": 0.7}, {"rate": 0.05}]
FAMILIES = ["weibull", "lognormal", "exponential"]


def pick(fit, name):
    return [fit[f"{name}[{j}]"] for j in (1, 2, 3)]


def test_usher_and_hodgson(cli, third_party):
    flags = "--column cause=cand_general --family exponential --masking symmetric --json"
    found = cli("fit", "parametric", third_party("usher_hodgson_1988.csv"), *flags.split()).json
    rates = [row["estimate"] for row in found["estimates"][:3]]
    assert rates == approx([0.857955, 0.988028, 1.112597], abs=2e-6)


def test_guo(third_party):
    fit = simem.fit_parametric(third_party("guo_2013_table2.csv"), masking="symmetric")
    assert pick(fit, "shape") == approx([1.257606, 1.163470, 1.130773], rel=1e-5)
    assert pick(fit, "scale") == approx([994.371, 908.946, 840.110], rel=1e-5)


@pytest.mark.parametrize(
    ("column", "mu", "sigma"),
    [
        ("candidates", [1.575602, 1.507913, 1.621702], [2.025572, 0.885618, 0.530314]),
        ("true_cause", [1.549305, 1.469084, 1.691319], [1.999118, 0.839106, 0.602643]),
    ],
)
def test_vasquez(third_party, column, mu, sigma):
    fit = simem.fit_parametric(
        third_party("vasquez_2020.csv"),
        columns={"cause": column},
        family="lognormal",
        masking="symmetric",
    )
    assert [*pick(fit, "mu"), *pick(fit, "sigma")] == approx([*mu, *sigma], abs=1e-5)


@pytest.fixture(scope="module")
def frame():
    masking = {"1|2": [0.3, 0.2], "1|2|3": [0.2, 0.3, 0.4]}
    return simem.simulate(
        "parametric", 1, n=300, components=PARTS, masking=masking, stage2=0.3, censoring=12
    )


def test_two_stage_fit_is_a_direct_maximisers(frame):
    fit = simem.fit_parametric(frame, family=FAMILIES)
    start = {name: 0.5 if "mask" in name else 1.3 * v for name, v in values(fit).items()}
    theta, loglik = twins.maximise(lambda t: twins.parametric_loglik(frame, t, "123"), start)
    assert fit.loglik == approx(loglik, abs=1e-7)
    assert values(fit) == approx(theta, rel=1e-3)


def test_errors_match_a_numerical_hessian(frame):
    theta = values(simem.fit_parametric(frame, family=FAMILIES))
    expected = twins.standard_errors(lambda t: twins.parametric_loglik(frame, t, "123"), theta)
    for se in ("louis", "supplemented"):
        fit = simem.fit_parametric(frame, family=FAMILIES, se=se)
        assert values(fit, "se") == approx(expected, rel=1e-4)


def test_incidences_and_survival_sum_to_one(frame):
    fit = simem.fit_parametric(frame, family=FAMILIES)
    total = fit.cumulative_incidence([0, 3, 30]).groupby("time")["estimate"].sum().to_numpy()
    assert total + fit.survival([0, 3, 30])["estimate"].to_numpy() == approx(1, abs=1e-8)


@pytest.mark.parametrize("unit", [1e-6, 1e9])
def test_a_new_time_unit_keeps_shapes(frame, unit):
    one = simem.fit_parametric(frame, family=FAMILIES)
    two = simem.fit_parametric(frame.assign(time=frame["time"] * unit), family=FAMILIES)
    moved = {
        "scale[1]": one["scale[1]"] * unit,
        "mu[2]": one["mu[2]"] + np.log(unit),
        "rate[3]": one["rate[3]"] / unit,
    }
    assert values(two) == approx(values(one) | moved, rel=1e-6)
    assert values(two, "se")["shape[1]"] == approx(values(one, "se")["shape[1]"], rel=1e-5)


def test_free_masking_of_exponentials_is_a_ridge():
    fit = simem.fit_parametric(twins.from_counts((10, 20, 30)), family="exponential")
    assert fit.diagnosis.ridge
    assert fit.summary()["se"].isna().all()


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
def test_a_failure_at_zero_is_refused_by_row(family):
    frame = pd.DataFrame({"time": [0, 1, 0, 2, 3], "event": [0, 1, 1, 1, 0]})
    with pytest.raises(simem.InputError, match="Row 3: .* time zero"):
        simem.fit_parametric(frame, family=family)
    assert simem.fit_parametric(frame, family="exponential")["rate[1]"] == approx(3 / 6)


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
@pytest.mark.parametrize("events", [[0, 0, 0, 1], [0, 0, 1, 1]])
def test_failures_only_at_the_largest_time_have_no_finite_estimate(family, events):
    with pytest.raises(simem.InputError, match="No finite"):
        simem.fit_parametric(pd.DataFrame({"time": [1, 2, 5, 5], "event": events}), family=family)


@pytest.mark.parametrize(
    "model", ["piecewise", "parametric", "proportional", "mixture", "scale_mixture", "regression"]
)
def test_all_censored_says_there_are_no_failures(model):
    with pytest.raises(simem.InputError, match="no failures to use"):
        getattr(simem, f"fit_{model}")(pd.DataFrame({"time": [1, 2, 3], "cause": [0, 0, 0]}))
