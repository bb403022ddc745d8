"""The posterior, against quadrature, against its own sampler, and by calibration."""

import numpy as np
import pandas as pd
import pytest
import twins
from pytest import approx
from scipy import stats
from twins import from_counts, values

import simem
from simem.inference import augmentation, exact

MASKS = ["mask[1|2,1]", "mask[1|2,2]"]
PEAKS = from_counts((30, 20, 10), (30, 30, 60))


def posterior(data, cuts, **options):
    return simem.fit_piecewise(data, cuts=cuts, solver="posterior", **options)


def of_masks(fit, column="estimate"):
    return [values(fit, column)[name] for name in MASKS]


def quadrature(intervals, prior):
    """Means and deviations of the two masking probabilities, by Gauss-Legendre in an angle."""
    nodes, weights = np.polynomial.legendre.leggauss(120)
    angle = (nodes + 1) * np.pi / 4
    x, weights = np.sin(angle) ** 2, weights * np.sin(2 * angle) ** (2 * prior - 1)
    p, q, share = x[:, None, None], x[:, None], x
    density = np.outer(weights, weights)
    for a, b, m in intervals:
        terms = (share * (1 - p)) ** a * ((1 - share) * (1 - q)) ** b
        density *= (terms * (share * p + (1 - share) * q) ** m) @ weights
    margins = np.array([density.sum(axis=1), density.sum(axis=0)]) / density.sum()
    return margins @ x, np.sqrt(margins @ x**2 - (margins @ x) ** 2)


def test_the_mice():
    fit = posterior("dataset:mice", [548, 730, 913], prior="uniform")
    assert of_masks(fit) + of_masks(fit, "se") == approx([0.2954, 0.1603, 0.1568, 0.0964], abs=6e-5)
    limits = of_masks(fit, "lower") + of_masks(fit, "upper")
    assert limits == approx([0.024, 0.012, 0.607, 0.371], abs=6e-4)
    assert fit.details["prior_sensitivity"]["prior"] == "jeffreys" and fit.loglik is None


@pytest.mark.parametrize(("prior", "weight"), [("uniform", 1), ("jeffreys", 0.5)])
def test_the_sum_and_the_sampler_match_quadrature(prior, weight, monkeypatch):
    """The two maxima here are of equal height, so a chain must cross between them."""
    counts = (30, 10, 10), (10, 30, 10), (10, 10, 70)
    mean, deviation = quadrature(counts, weight)
    fit = posterior(from_counts(*counts), [1, 2], prior=prior)
    assert len(fit.diagnosis.maxima) > 1
    assert of_masks(fit) + of_masks(fit, "se") == approx([*mean, *deviation], abs=1e-6)
    monkeypatch.setattr(exact, "MAX_UNRESOLVED", 0)
    drawn = posterior(from_counts(*counts), [1, 2], prior=prior, draws=40_000)
    assert drawn.details["sampler"] == "augmentation" and drawn.converged
    assert of_masks(drawn) + of_masks(drawn, "se") == approx([*mean, *deviation], abs=0.035)


def test_simulation_based_calibration():
    """A truth drawn from the prior is uniform among the draws (Talts et al. 2018)."""
    rng, ranks = np.random.default_rng(0), []
    findings = [["1", "1|2", "1|2|3"], ["2", "1|2", "1|2|3"], ["3", "1|2|3"]]
    while len(ranks) < 60:
        shares, masks = rng.dirichlet([1] * 3, 2), [rng.dirichlet([1] * len(f)) for f in findings]
        rows = [
            (k + 0.5, found := rng.choice(findings[j], p=masks[j]), str(j + 1), "|" in found)
            for k in range(2)
            for j in rng.choice(3, 25, p=shares[k])
        ]
        frame = pd.DataFrame(rows, columns=["time", "cause", "stage2", "masked"])
        frame["stage2"] = frame["stage2"].where(frame.pop("masked") & (rng.random(50) < 0.2))
        if {"1|2", "1|2|3"} <= set(frame["cause"]):  # choosing by the data keeps ranks uniform
            fit = posterior(frame, [1], prior="uniform", draws=600, causes=["1", "2", "3"])
            drawn = fit._result.uncertainty
            place = dict(zip(drawn.problem.quantities.names, drawn.problem.quantities.coordinate))
            truth = {"mask[1|2,1]": masks[0][1], "mask[1|2|3,3]": masks[2][1]}
            ranks.append([(drawn.draws[:, place[name]] < v).mean() for name, v in truth.items()])
    assert min(stats.kstest(column, "uniform").pvalue for column in np.transpose(ranks)) > 0.01


def test_poor_chains_are_noticed():
    rng = np.random.default_rng(1)
    draws = rng.normal(size=(1000, 4, 2))
    assert augmentation.mixing(draws) == approx((1, 4000), rel=0.2)
    assert augmentation.mixing(draws + np.arange(4)[:, None])[0] > 1.3
    frame = simem.simulate("piecewise", 1, n=300, **twins.THREE_CAUSES)
    fit = posterior(frame, [2, 7], draws=40)
    assert not fit.converged and "mixed poorly" in fit.notes[-1]


def test_a_stated_prior_with_everything_resolved_is_conjugate():
    frame = twins.thesis_sample(1, stage2=1)
    masked, found = (frame["stage2"] == "1").sum(), (frame["cause"] == "1").sum()
    fit = posterior(frame, [5, 10], mask_prior={"1|2,1": (8, 2)})
    expected = stats.beta(8 + masked, 2 + found)
    assert [of_masks(fit, c)[0] for c in ("estimate", "lower", "upper")] == approx(
        [expected.mean(), *expected.ppf([0.025, 0.975])], abs=1e-6
    )


def test_curves_and_causes_come_from_the_posterior():
    fit = posterior(PEAKS, [1])
    assert simem.fit_piecewise(PEAKS, cuts=[1]).probable_causes()["probability[1]"].max() == 0
    assert fit.probable_causes()["probability[1]"].between(0.03, 0.4).all()
    curves = fit.cumulative_incidence([1.5])
    assert curves["estimate"].sum() == approx(1 - fit.survival([1.5])["estimate"][0])


@pytest.mark.parametrize(
    "option",
    [{"se": "louis"}, {"interval": "wald"}, {"masking": "symmetric"}, {"test": "symmetry"}],
)
def test_what_it_cannot_honour_is_refused(option):
    with pytest.raises(simem.InputError, match="cannot honour"):
        posterior(PEAKS, [1], **option)


def test_a_prior_needs_the_solver():
    with pytest.raises(simem.InputError, match="add --solver posterior"):
        simem.fit_piecewise(PEAKS, cuts=[1], prior="uniform")
