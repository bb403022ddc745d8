import numpy as np
import pandas as pd
import pytest
from pytest import approx
from twins import values

import simem
from simem.models.mixture.scale_kernel import advance, new_pool

DESIGN = {"weight": 0.3, "xi": 0.1, "baseline": {"mu": 1, "sigma": 0.5}}


def kaplan_meier(time, failed):
    return np.cumprod(1 - failed / np.arange(len(time), 0, -1))


def twin(time, failed, second, width):
    """The slides' steps after the draw, in O(n²)."""

    def mean_life(rows):
        alive = np.append(1, kaplan_meier(time[rows], failed[rows])[:-1])
        return alive @ np.diff(time[rows], prepend=0)

    weight, xi = 1 - second.mean(), mean_life(~second) / mean_life(second)
    order = np.argsort(np.where(second, xi * time, time))
    pooled, events = np.where(second, xi * time, time)[order], failed[order]
    alive, jumps = np.append(1, kaplan_meier(pooled, events)), events / np.arange(len(time), 0, -1)

    def kernel(u):
        return 0.75 * np.clip(1 - (u / width) ** 2, 0, None) / width

    def term(factor):
        at = factor * time
        hazard = (kernel(at[:, None] - pooled) + kernel(at[:, None] + pooled)) @ jumps
        density = factor * hazard * alive[pooled.searchsorted(at, "left")]
        return np.where(failed, density, alive[pooled.searchsorted(at, "right")])

    first, other = weight * term(1), (1 - weight) * term(xi)
    return weight, xi, first / (first + other)


@pytest.mark.parametrize("width", [0.5, 3.0])
def test_an_iteration_follows_the_quadratic_twin(width):
    frame = simem.simulate(
        "scale-mixture", 1, n=150, censoring={"kind": "uniform", "share": 0.2}, **DESIGN
    ).sort_values("time")
    time, failed = frame["time"].to_numpy().copy(), frame["event"].to_numpy() == 1
    chance, draws = np.where(time < 8, 0.9, 0.05), np.random.default_rng(2).random((1, 150))
    weight, xi, posterior = twin(time, failed, draws[0] >= chance, width)
    chain = np.zeros((2, 4))
    advance(time, failed, chance, draws, width, new_pool(150), chain, np.zeros(150))
    assert chain[1, :2] == approx([weight, xi])
    assert chance == approx(posterior, abs=1e-8)


@pytest.fixture(scope="module")
def frame():
    censoring = {"kind": "uniform", "share": 0.1}
    return simem.simulate("scale-mixture", 2, n=1000, censoring=censoring, **DESIGN)


def test_the_truth_lies_within_the_errors(frame):
    fit = simem.fit_scale_mixture(frame, iterations=100, draws=40)
    errors = values(fit, "se")
    assert fit["weight[1]"] == approx(0.3, abs=3 * errors["weight[1]"])
    assert fit["xi"] == approx(0.1, abs=3 * errors["xi"])
    assert errors["weight[1]"] == approx((0.21 / 1000) ** 0.5, rel=0.4)
    assert fit.diagnosis.optimal


def test_time_unit_and_row_order_change_nothing(frame):
    other = frame.assign(time=frame["time"] * 2**20).sample(frac=1, random_state=1)
    one, two = (simem.fit_scale_mixture(f, iterations=50, se="none") for f in (frame, other))
    assert values(two) == approx(values(one))
    assert two.details["bandwidth"] == approx(one.details["bandwidth"] * 2**20)


def test_the_bandwidth_can_be_set(frame):
    fit = simem.fit_scale_mixture(frame, iterations=20, se="none", bandwidth=2.5)
    assert fit.details["bandwidth"] == approx(2.5)


def test_one_population_is_reported():
    fit = simem.fit_scale_mixture("dataset:melanoma", se="none")
    assert "may not hold two components" in fit.diagnosis.message
    assert fit.summary()["estimate"].notna().all()


def test_failures_at_one_time_are_refused():
    with pytest.raises(simem.InputError, match="two or more times"):
        simem.fit_scale_mixture(pd.DataFrame({"time": [2, 2, 2, 3], "event": [1, 1, 1, 0]}))
