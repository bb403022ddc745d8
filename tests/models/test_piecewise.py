"""The rest of thesis 5.4: constraints, tests, cuts and what follows from a fit."""

import numpy as np
import pandas as pd
import pytest
import twins
from pytest import approx
from scipy import integrate, optimize, stats
from twins import from_counts, thesis_sample, values

import simem


def test_symmetric_masking_by_hand():
    fit = simem.fit_piecewise(from_counts((10, 30, 60)), cuts=[], masking="symmetric")
    assert [fit["mask[1|2,1]"], fit["mask[1|2,2]"]] == approx([0.6, 0.6])
    assert [fit["hazard[1,1]"], fit["hazard[2,1]"]] == approx([25 / 50, 75 / 50])
    assert values(fit, "se")["mask[1|2,1]"] == approx((0.6 * 0.4 / 100) ** 0.5)
    assert fit.details["aic"] == approx(6 - 2 * fit.loglik)
    assert fit.details["bic"] == approx(3 * np.log(100) - 2 * fit.loglik)


def test_symmetric_masking_with_overlapping_groups():
    frame = simem.simulate("piecewise", 1, n=300, **twins.THREE_CAUSES)
    fit = simem.fit_piecewise(frame, cuts=[2, 7], masking="symmetric")
    found = frame["cause"].value_counts()

    def loss(x):
        pair, triple = x
        chances = [1 - pair - triple, 1 - pair - triple, 1 - triple, pair, triple]
        return -found[["1", "2", "3", "1|2", "1|2|3"]].to_numpy() @ np.log(chances)

    best = optimize.minimize(loss, [0.2, 0.2], method="Nelder-Mead", tol=1e-10).x
    assert [fit["mask[1|2,2]"], fit["mask[1|2|3,3]"]] == approx(best, abs=1e-6)
    assert fit.loglik == approx(twins.Piecewise(frame, [2, 7], "123").loglik(values(fit)))


def test_masking_by_interval_splits_as_stage_two_found():
    frame = thesis_sample(1, n=600, stage2=0.5)
    fit = simem.fit_piecewise(frame, cuts=[10], masking="by-interval")
    late = frame[frame["time"] > 10]
    masked = (late["cause"] == "1|2").sum() * (late["stage2"].dropna() == "1").mean()
    assert fit["mask[1|2,1,2]"] == approx(masked / (masked + (late["cause"] == "1").sum()))


def test_proportional_hazards_by_hand():
    frame = from_counts((10, 30, 0), (20, 20, 0))
    fit = simem.fit_piecewise(frame[frame["count"] > 0], cuts=[1], proportional=True)
    assert fit["weight[1]"] == approx(30 / 80)
    assert [fit["hazard[1,1]"], fit["hazard[1,2]"]] == approx([3 / 8 * 40 / 60, 3 / 8 * 40 / 20])


def test_separate_cuts_maximise_the_tied_likelihood():
    frame = thesis_sample(2, n=200, stage2=0.3)
    fit = simem.fit_piecewise(frame, cuts={"1": [5], "2": [10]})
    twin = twins.Piecewise(frame, [5, 10])

    def loglik(theta):
        shared = {"hazard[1,3]": "hazard[1,2]", "hazard[2,3]": "hazard[2,2]"}
        shared["hazard[2,2]"] = "hazard[2,1]"
        return twin.loglik(theta | {name: theta[own] for name, own in shared.items()})

    start = {name: 0.01 if name.startswith("h") else 0.5 for name in values(fit)}
    assert fit.loglik == approx(twins.maximise(loglik, start)[1], abs=1e-6)


@pytest.mark.parametrize(
    ("test", "null", "wider", "freedom"),
    [
        ("symmetry", {"masking": "symmetric"}, {}, 1),
        ("proportionality", {"proportional": True}, {}, 2),
        ("constant-masking", {}, {"masking": "by-interval"}, 4),
    ],
)
def test_regular_ratio_tests_use_the_chi_square(test, null, wider, freedom):
    frame = thesis_sample(1, n=5000, stage2=0.5)
    low, high = (simem.fit_piecewise(frame, cuts=[5, 10], **o).loglik for o in (null, wider))
    (found,) = simem.fit_piecewise(frame, cuts=[5, 10], test=test).details["tests"]
    assert (found["df"], found["method"]) == (freedom, "chi-square")
    assert found["statistic"] == approx(2 * (high - low))
    assert found["p"] == approx(stats.chi2.sf(2 * (high - low), freedom))


def test_an_irregular_test_is_bootstrapped_and_holds_its_level():
    """Without stage two, the proportional null is not identified."""
    found = [
        simem.fit_piecewise(
            thesis_sample(seed, n=200, hazards=twins.PROPORTIONAL),
            cuts=[5, 10],
            test="proportionality",
            draws=39,
            se="none",
            seed=seed,
        ).details["tests"][0]
        for seed in range(100)
    ]
    assert {test["method"] for test in found} == {"bootstrap"}
    assert 0.08 <= np.mean([test["p"] <= 0.2 for test in found]) <= 0.32


def test_default_cuts_meet_the_condition_and_are_printed():
    frame = pd.DataFrame({"time": np.arange(1.0, 65), "cause": ["1"] * 64})
    frame.loc[[3, 60], "cause"] = "2"  # only two intervals can each hold a failure of cause 2
    fit = simem.fit_piecewise(frame)
    assert len(fit.details["cuts"]) == 1
    assert min(values(fit).values()) > 0
    assert f"--cuts {fit.details['cuts'][0]:g}" in str(fit)


def test_bic_finds_each_causes_own_cut():
    truth = {"cuts": {"1": [2], "2": [6]}, "hazards": [[0.02, 0.1], [0.1, 0.02]]}
    frame = simem.simulate("piecewise", 1, n=4000, masking={"1|2": 0.3}, stage2=0.5, **truth)
    fit = simem.fit_piecewise(frame, cuts="bic", candidates=[1, 2, 4, 6, 9])
    assert fit.details["cuts"] == truth["cuts"]


@pytest.fixture(scope="module")
def fit():
    return simem.fit_piecewise(thesis_sample(2, n=300, stage2=0.3), cuts=[5, 10])


def test_curves_are_the_integrals_of_the_hazards(fit):
    def hazard(j, time):
        return fit[f"hazard[{j},{np.searchsorted([5, 10], time) + 1}]"]

    def integral(function, end):
        return integrate.quad(function, 0, end, points=[t for t in (5, 10) if t < end] or None)[0]

    def alive(time):
        return np.exp(-integral(lambda t: hazard(1, t) + hazard(2, t), time))

    incidence = fit.cumulative_incidence([12]).set_index("cause")
    assert incidence.loc["2", "estimate"] == approx(integral(lambda t: hazard(2, t) * alive(t), 12))
    assert fit.survival([12])["estimate"][0] == approx(alive(12))
    assert (incidence["lower"] < incidence["estimate"]).all()


def test_survival_band_in_the_first_interval_by_hand(fit):
    frame = thesis_sample(2, n=300, stage2=0.3)
    failures, exposure = (frame["time"] <= 5).sum(), frame["time"].clip(upper=5).sum()
    expected = 3 * np.exp(-3 * failures / exposure) * failures**0.5 / exposure
    assert fit.survival([3])["se"][0] == approx(expected, rel=1e-5)


def test_diagnostic_probabilities_follow_5_48(fit):
    one, two = (fit[f"hazard[{j},2]"] * fit[f"mask[1|2,{j}]"] for j in (1, 2))
    assert fit.diagnostic_probabilities([7])["estimate"][0] == approx(one / (one + two))
    units = fit.probable_causes()
    frame = thesis_sample(2, n=300, stage2=0.3)
    open_rows = frame.index[(frame["cause"] == "1|2") & frame["stage2"].isna()] + 1
    assert units["row"].tolist() == open_rows.tolist()
    assert units[units["time"].between(5, 10)]["probability[1]"].to_numpy() == approx(
        one / (one + two)
    )
