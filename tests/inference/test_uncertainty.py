import numpy as np
import pandas as pd
import pytest
import twins
from pytest import approx
from scipy import optimize, stats
from twins import from_counts, thesis_sample, values

import simem

DROP = stats.chi2.ppf(0.95, 1) / 2


@pytest.mark.parametrize("se", ["louis", "supplemented"])
@pytest.mark.parametrize("stage2", [0.2, 1])
def test_errors_match_a_numerical_hessian(se, stage2):
    frame = thesis_sample(2, n=300, stage2=stage2)
    fit = simem.fit_piecewise(frame, cuts=[5, 10], se=se)
    expected = twins.standard_errors(twins.Piecewise(frame, [5, 10]).loglik, values(fit))
    assert values(fit, "se") == approx(expected, rel=1e-4)


def test_supplemented_em_works_on_the_mice():
    """Two hazards there have no missing information, and two are zero."""
    louis, supplemented = (
        values(simem.fit_piecewise("dataset:mice", cuts=[548, 730, 913], se=se), "se")
        for se in ("louis", "supplemented")
    )
    assert supplemented == approx(louis, rel=1e-4, nan_ok=True)
    assert np.isfinite(list(supplemented.values())).sum() == 10


@pytest.mark.parametrize("se", ["louis", "supplemented"])
def test_hard_drive_errors(se):
    fit = simem.fit_piecewise("dataset:hard_drives_reconstructed", cuts=[1, 2, 3], se=se)
    errors = [values(fit, "se")[f"mask[{k}]"] for k in ("1|3,1", "1|2|3,1", "1|3,3", "1|2|3,3")]
    assert errors == approx([0.3445, 0.3678, 0.0717, 0.0762], abs=1e-4)


def test_the_bootstrap_is_seeded_and_near_louis():
    frame = thesis_sample(2, n=2000, stage2=0.3)
    options = {"cuts": [5, 10], "interval": "bootstrap", "draws": 300}
    one, same, other = (simem.fit_piecewise(frame, seed=s, **options) for s in (1, 1, 2))
    assert values(one, "se") == values(same, "se") != values(other, "se")
    louis = simem.fit_piecewise(frame, cuts=[5, 10])
    assert values(one, "se") == approx(values(louis, "se"), rel=0.2)
    assert values(one, "lower") == approx(values(louis, "lower"), rel=0.25)


def test_profile_limits_of_a_poisson_rate():
    frame = pd.DataFrame({"time": [1, 2, 3, 4], "cause": [1, 1, 1, 0]})
    row = simem.fit_piecewise(frame, cuts=[], interval="profile").summary().iloc[0]
    for limit in (row["lower"], row["upper"]):
        assert 3 * np.log(0.3 / limit) - 3 + 10 * limit == approx(DROP, abs=1e-6)
    assert row["lower"] < 0.3 < row["upper"]


def profile(tables, p):
    """The 2-cause likelihood at P(masked | 1) = p, by a grid over the other mask."""

    def interval(counts, q):
        def loss(share):
            chances = [share * (1 - p), (1 - share) * (1 - q), share * p + (1 - share) * q]
            return -np.dot(counts, np.log(np.maximum(chances, 1e-300)))

        return -optimize.minimize_scalar(loss, bounds=(0, 1), options={"xatol": 1e-9}).fun

    return max(sum(interval(counts, q) for counts in tables) for q in np.linspace(0, 0.99, 400))


def test_a_profile_interval_takes_in_a_second_maximum():
    tables = (12, 8, 5), (12, 12, 22)
    fit = simem.fit_piecewise(from_counts(*tables), cuts=[1], interval="profile")
    first, second = fit.diagnosis.maxima
    assert second["gap"] < DROP
    lower, upper = (values(fit, side)["mask[1|2,1]"] for side in ("lower", "upper"))
    assert lower == first["estimates"]["mask[1|2,1]"] == 0
    assert upper > second["estimates"]["mask[1|2,1]"]
    assert profile(tables, 0) - profile(tables, upper) == approx(DROP, abs=0.005)


def test_profile_limits_of_a_product_of_coordinates():
    """With one interval and no masking, proportionality only renames the parameters."""
    frame = from_counts((7, 12, 0)).iloc[:2]
    free, tied = (
        simem.fit_piecewise(frame, cuts=[], interval="profile", proportional=p).summary()[:2]
        for p in (False, True)
    )
    pd.testing.assert_frame_equal(free, tied, rtol=1e-4)


def test_profile_limits_of_diagnostic_probabilities_are_those_of_the_inspected_shares():
    """With stage two in every group, each group's causes are a multinomial sample of their own."""
    rows = [("1", None, 5), ("2", None, 7), ("3", None, 3), ("1|2", None, 9), ("1|2|3", None, 4)]
    rows += [("1|2", "1", 3), ("1|2", "2", 1), ("1|2|3", "2", 1), ("1|2|3", "3", 1)]
    frame = pd.DataFrame(rows, columns=["cause", "stage2", "count"]).assign(time=1)
    found = simem.fit_proportional(frame, interval="profile").summary().set_index("parameter")
    limits = found[["lower", "upper"]]
    for name, k, n in (("1|2,1", 3, 4), ("1|2,2", 1, 4), ("1|2|3,2", 1, 2)):
        heights = stats.binom.logpmf(k, n, [k / n, *limits.loc[f"diagnostic[{name}]"]])
        assert heights[0] - heights[1:] == approx([DROP, DROP], abs=1e-4)
    never_seen = limits.loc["diagnostic[1|2|3,1]"]
    assert list(never_seen) == approx([0, 1 - np.exp(-DROP / 2)], abs=1e-5)


def test_profile_limits_of_a_symmetric_mask_are_those_of_the_masked_share():
    frame = from_counts((7, 12, 5), (9, 3, 4))
    fit = simem.fit_piecewise(frame, cuts=[1], masking="symmetric", interval="profile")
    row = fit.summary().set_index("parameter").loc["mask[1|2,1]"]
    heights = stats.binom.logpmf(9, 40, row[["estimate", "lower", "upper"]].tolist())
    assert heights[0] - heights[1:] == approx([DROP, DROP], abs=1e-4)
