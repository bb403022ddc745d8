from collections import defaultdict

import numpy as np
import pytest
from pytest import approx

from simem.study.measures.performance import Performance


def measured(estimate, se, reference, truth=1.0, blocks=1):
    values = np.array([estimate, se, estimate - 1.96 * se, estimate + 1.96 * se, se * np.nan])
    found, parts = Performance(truth, 0.95), np.array_split(np.arange(len(se)), blocks)
    for part in parts:
        found.add(values[:, part], reference[part])
    while found.again():
        for part in parts:
            found.add_again(values[:, part])
    return {name: (value, error) for name, value, error in found.rows(len(se))}


@pytest.mark.parametrize("blocks", [1, 2])
def test_measures_by_hand(blocks):
    estimate, se = np.array([0.0, 1, 2, 5]), np.array([1.0, 1, 1, 2])
    found = measured(estimate, se, 2 * estimate, blocks=blocks)
    expected = {
        "mean": 2,
        "bias": 1,
        "sd": (14 / 3) ** 0.5,
        "mse": 18 / 4,
        "rmse": (18 / 4) ** 0.5,
        "model_se": (7 / 4) ** 0.5,
        "coverage": 3 / 4,
        "coverage_debiased": 3 / 4,
        "width": 2 * 1.96 * 5 / 4,
        "rejection_rate": 2 / 4,
        "relative_precision": 300,
        "relative_mse": 18 / 92,
    }
    assert {name: found[name][0] for name in expected} == approx(expected)
    assert found["bias"][1] == approx((14 / 3 / 4) ** 0.5)


def test_monte_carlo_errors_are_the_spread_over_repeated_studies():
    rng, studies = np.random.default_rng(1), defaultdict(list)
    for _ in range(1500):
        samples = rng.normal(1.2, 2, (200, 12))
        se = samples.std(axis=1, ddof=1) / 12**0.5
        for name, pair in measured(samples.mean(axis=1), se, samples[:, :8].mean(axis=1)).items():
            studies[name].append(pair)
    checked = []
    for name, pairs in studies.items():
        value, error = np.array(pairs).T
        if np.isfinite(error).all():
            assert np.sqrt(np.mean(error**2)) == approx(
                value.std(), rel=0.15 if "median" in name or "robust" in name else 0.08
            ), name
            checked.append(name)
    assert len(checked) == 20


def test_a_missing_interval_is_a_miss_only_in_coverage_all():
    estimate = np.array([1.0, 1, 1, 1])
    found = measured(estimate, np.array([1, 1, 1, np.nan]), estimate)
    assert (found["coverage"][0], found["coverage_all"][0], found["n_intervals"][0]) == (1, 0.75, 3)
