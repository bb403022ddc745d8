import numpy as np
import pandas as pd
import pytest
import twins
from pytest import approx
from twins import values

import simem

# Of ten masked failures, stage two finds three of cause 1 and one of cause 2.
INSPECTED = pd.DataFrame(
    {
        "time": [1, 2, 3, 3, 4, 5],
        "cause": ["1", "2", "1|2", "1|2", "1|2", "0"],
        "stage2": [None, None, "1", "2", None, None],
        "count": [4, 6, 3, 1, 6, 5],
    }
)


def test_proportional_closed_form():
    fit = simem.fit_proportional(INSPECTED, at=[4])
    assert fit["weight[1]"] == approx(11.5 / 20)
    assert fit["mask[1|2,1]"] == approx(7.5 / 11.5)
    assert fit["diagnostic[1|2,1]"] == approx(3 / 4)
    assert values(fit, "se")["diagnostic[1|2,1]"] == approx((3 / 16 / 4) ** 0.5, rel=1e-5)
    assert fit["incidence[1,4]"] == approx(11.5 / 20 * 0.8)
    assert fit.cause_survival([4])["estimate"][0] == approx(0.2 ** (11.5 / 20))


def test_without_masking_or_censoring_the_incidence_error_is_binomial():
    frame = pd.DataFrame({"time": np.arange(1, 41), "cause": [1, 2, 2, 2] * 10})
    row = simem.fit_proportional(frame).cumulative_incidence([40]).iloc[0]
    assert [row["estimate"], row["se"]] == approx([0.25, (0.25 * 0.75 / 40) ** 0.5])


def test_a_group_without_stage_two_gets_bounds_and_an_offer():
    frame = twins.from_counts((10, 20, 30))
    found = simem.fit_proportional(frame).diagnosis
    assert "not identified" in found.message and "--masking symmetric" in found.message
    assert found.ranges["weight[1]"] == approx([10 / 60, 40 / 60], abs=1e-4)
    assert simem.fit_proportional(frame, masking="symmetric")["weight[1]"] == approx(1 / 3)


def test_dinse_constant_rates():
    fit = simem.fit_prevalence("dataset:mice_all", cuts=[548, 730, 913])
    assert fit.details["units"] == 58
    assert [fit["mask[1|2,1]"], fit["mask[1|2,2]"]] == approx([0.259, 0.144], abs=5e-4)


def test_equal_rates_by_hand():
    # Of 20 deaths, 12 have the disease: 3 fatal, 6 incidental and 3 unknown.
    frame = pd.DataFrame(
        {
            "time": 1.0,
            "cause": ["1", "2", "?", "2"],
            "disease": [1, 1, 1, 0],
            "count": [3, 6, 3, 8],
        }
    )
    fit = simem.fit_prevalence(frame, cuts=[], rates="equal")
    assert fit["fatal[1]"] == approx(1 / 3)
    assert fit["prevalence[1]"] == approx(8 / 16)  # among the deaths from other causes
    assert fit["mortality[1]"] == approx(4 / 20)
    assert fit["mask[1|2,1]"] == fit["mask[1|2,2]"] == approx(3 / 12)


def test_a_fatal_disease_must_be_present():
    frame = pd.DataFrame({"time": [1, 2, 3], "cause": [2, 1, 1], "disease": [1, 0, 1]})
    with pytest.raises(simem.InputError, match="Row 2: .*disease is absent"):
        simem.fit_prevalence(frame)
