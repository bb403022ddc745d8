"""The global search and its diagnosis."""

import itertools

import numpy as np
import pytest
import twins
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from twins import from_counts, thesis_sample, values

import simem
from simem.likelihood.counts.layout import layout_for
from simem.optimise.problem import Problem

TWO_PEAKS = from_counts((30, 20, 10), (30, 30, 60))


def masks(found):
    return [found["mask[1|2,1]"], found["mask[1|2,2]"]]


def test_both_maxima_are_found_with_exact_zeros():
    """One of the starts lies exactly on the saddle between them."""
    fit = simem.fit_piecewise(TWO_PEAKS, cuts=[1])
    first, second = fit.diagnosis.maxima
    assert masks(fit) == [0, approx(7 / 12)]
    assert masks(second["estimates"]) == [approx(7 / 13), 0]
    assert first["loglik"] - second["loglik"] == approx(4.823, abs=5e-4)
    assert "mask[1|2,1]" in fit.diagnosis.boundary
    assert fit.diagnosis.optimal and not fit.diagnosis.ridge


def test_plain_em_on_the_wrong_peak_says_so():
    fit = simem.fit_piecewise(TWO_PEAKS, cuts=[1], solver="em", start=[0.9, 0.001])
    assert masks(fit) == approx([7 / 13, 0], abs=1e-5)
    assert "4.82 below the highest" in fit.diagnosis.message


def test_hard_drives():
    fit = simem.fit_piecewise("dataset:hard_drives_reconstructed", cuts=[1, 2, 3])
    expected = {"1|3,1": 0.2432, "1|2|3,1": 0.3102, "1|3,3": 0.4452, "1|2|3,3": 0.4671}
    assert {key: fit[f"mask[{key}]"] for key in expected} == approx(expected, abs=1e-4)
    assert fit["mask[1|2|3,2]"] == 0
    assert [m["loglik"] for m in fit.diagnosis.maxima[:2]] == approx(
        [-1322.2929, -1322.4767], abs=1e-4
    )


@pytest.mark.parametrize("hazards", [twins.NON_PROPORTIONAL, twins.PROPORTIONAL])
def test_no_em_start_beats_the_search(hazards):
    starts = list(itertools.product([0.02, 0.5, 0.98], repeat=2))
    for seed in range(15):
        frame, options = thesis_sample(seed, hazards=hazards), {"cuts": [5, 10], "se": "none"}
        best = max(
            simem.fit_piecewise(frame, solver="em", start=s, iterations=20_000, **options).loglik
            for s in starts
        )
        assert simem.fit_piecewise(frame, **options).loglik >= best - 1e-6


def test_the_estimate_meets_the_twins_optimality_conditions():
    """It is a fixed point of EM, and no zero would grow if it were nudged off its bound."""
    zeros = 0
    for seed in range(6):
        frame = simem.simulate("piecewise", seed, n=150, **twins.THREE_CAUSES)
        twin = twins.Piecewise(frame, [2, 7], "123")
        theta = values(simem.fit_piecewise(frame, cuts=[2, 7], se="none"))
        assert twin.em_step(theta) == approx(theta, abs=1e-7)
        for name in (name for name, value in theta.items() if value == 0):
            zeros += 1
            assert twin.em_step(theta | {name: 1e-9})[name] <= 1.0001e-9
    assert zeros


@given(st.lists(st.tuples(*[st.integers(0, 40)] * 5), min_size=1, max_size=5))
@settings(max_examples=300)
def test_the_two_cause_route_ends_where_the_general_search_does(counts):
    table = np.zeros((len(counts), 3, 3))
    table[:, [0, 1, 2, 2, 2], [0, 1, 2, 0, 1]] = np.array(counts) // [1, 1, 1, 20, 20]
    cuts = (tuple(range(1, len(counts))),) * 2
    layout = layout_for(("1", "2"), ((0,), (1,), (0, 1)), cuts, "free", False)
    problem = layout.problem(table, np.full(len(counts), 50.0))
    quick, general = problem.best(problem.search()), problem.best(Problem.search(problem))
    assert quick.converged and quick.loglik == approx(general.loglik, abs=1e-7)
    assert quick.loglik == approx(problem.loglik(quick.theta), abs=1e-9)


def test_a_ridge_has_ranges_and_no_standard_errors():
    fit = simem.fit_piecewise(from_counts((10, 20, 30), (20, 40, 60)), cuts=[1], interval="wald")
    assert fit.diagnosis.ridge
    assert fit.summary()[["se", "lower", "upper"]].isna().all(axis=None)
    # From none to all of the masked failures may be cause 1's.
    assert fit.diagnosis.ranges["mask[1|2,1]"] == approx([0, 30 / 40], abs=1e-4)
    assert fit.diagnosis.ranges["mask[1|2,2]"] == approx([0, 30 / 50], abs=1e-4)
    assert "Stage-two data" in fit.diagnosis.message


@pytest.mark.parametrize("se", ["louis", "supplemented", "bootstrap"])
def test_only_what_the_ridge_moves_loses_its_error(se):
    frame = from_counts((10, 20, 30))
    frame.loc[3] = 0.5, "3", 15
    fit = simem.fit_piecewise(frame, cuts=[], se=se, draws=50, at=[1])
    errors = values(fit, "se")
    assert np.isnan([errors["hazard[1,1]"], errors["incidence[1,1]"]]).all()
    assert errors["hazard[3,1]"] == approx(15**0.5 / 37.5, rel=0.3)
    assert errors["survival[1]"] > 0


def test_em_rate_is_the_rate_that_em_shows():
    frame = thesis_sample(5, n=300, stage2=0.1)
    fit = simem.fit_piecewise(frame, cuts=[5, 10])
    errors = [
        simem.fit_piecewise(frame, cuts=[5, 10], solver="em", iterations=i)["mask[1|2,2]"]
        - fit["mask[1|2,2]"]
        for i in (70, 71)
    ]
    assert fit.diagnosis.em_rate == approx(errors[1] / errors[0], abs=1e-3)
    assert fit.diagnosis.missing_information == approx(fit.diagnosis.em_rate)


def test_complete_data_miss_no_information():
    fit = simem.fit_piecewise(thesis_sample(5, n=300, stage2=1), cuts=[5, 10])
    assert fit.diagnosis.missing_information == approx(0, abs=1e-9)
