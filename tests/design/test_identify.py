import itertools

import numpy as np
import pytest
import twins
from pytest import approx

import simem


def test_exact_solution():
    found = simem.exact_two_by_two((15, 30, 15), (30, 15, 15))
    assert found.masking == (0.25, 0.25)
    assert found.thesis_condition and found.complete_condition


def test_the_thesis_condition_allows_a_probability_above_one():
    found = simem.exact_two_by_two((10, 50, 40), (30, 45, 25))
    assert found.identification[0] == approx(2.1)
    assert found.thesis_condition and not found.complete_condition
    assert found.masking is None


@pytest.mark.parametrize(("second", "ridge"), [("20,40,60", True), ("40,20,60", False)])
def test_ridges_from_counts(cli, second, ridge):
    found = cli("identify", "--counts", "10,20,30", "--counts", second, "--json").json
    assert found["ridge"] is found["exact"]["ridge"] is ridge


def test_diagnosis_agrees_with_the_exact_solution_on_every_small_table():
    rows = [counts for counts in itertools.product(range(4), repeat=3) if any(counts)]
    ridges = solved = 0
    for first, second in itertools.combinations_with_replacement(rows, 2):
        exact = simem.exact_two_by_two(first, second)
        fit = simem.fit_piecewise(twins.from_counts(first, second), cuts=[1], se="none")
        assert fit._result.landscape.ridge == exact.ridge, (first, second)
        if exact.complete_condition:
            found = [fit["mask[1|2,1]"], fit["mask[1|2,2]"]]
            assert found == approx(exact.masking, abs=1e-5), (first, second)
        ridges, solved = ridges + exact.ridge, solved + exact.complete_condition
    assert ridges > 100 and solved > 100


@pytest.mark.parametrize(
    "design",
    [
        {},
        {"cuts": [5, 10], "proportional": True},
        {"cuts": [5, 10], "hazards": twins.PROPORTIONAL},
    ],
)
def test_known_cases_and_their_repairs(design):
    found = simem.identify(groups=["1|2"], **design)
    assert (found.identified, found.free_parameters - found.rank) == (False, 1)
    assert found.repairs == ["symmetric masking", "stage-two data for every group"]
    assert simem.identify(groups=["1|2"], masking="symmetric", **design).identified
    assert simem.identify(groups=["1|2"], stage2=True, **design).identified


@pytest.mark.parametrize("causes", [2, 3, 4])
@pytest.mark.parametrize("intervals", [1, 2, 3, 4])
def test_one_group_needs_as_many_intervals_as_causes(causes, intervals):
    """Each interval adds one count beyond its hazards, and each cause one masking probability."""
    group = "|".join(map(str, range(1, causes + 1)))
    found = simem.identify(groups=[group], cuts=list(range(1, intervals)))
    assert found.free_parameters - found.rank == max(causes - intervals, 0)


def test_an_inspected_group_is_identified_beside_one_that_is_not():
    found = simem.identify(groups=["1|2", "3|4"], stage2=["1|2"]).parameters
    assert [name for name in found if found[name] and "hazard" in name] == [
        "hazard[1,1]",
        "hazard[2,1]",
    ]


def test_staggered_cuts_fail_when_the_hazards_are_constant():
    design = {"groups": ["1|2"], "cuts": {"1": [5], "2": [10]}}
    assert simem.identify(**design).identified
    assert not simem.identify(**design, hazards=np.ones((2, 2)).tolist()).identified
