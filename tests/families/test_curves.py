import numpy as np
import pytest
from pytest import approx
from scipy import stats

import simem
from simem.families.catalogue import FAMILIES
from simem.families.curves import log_curves, standard_quantile

STANDARD = {
    "exponential": stats.gumbel_l,
    "weibull": stats.gumbel_l,
    "lognormal": stats.norm,
    "loglogistic": stats.logistic,
}
Z = np.array([-30, -9, -4.001, -3.999, -1, 0, 0.3, 2, 5, 7.99, 8.01, 12])


@pytest.mark.parametrize("name", FAMILIES)
def test_derivatives_match_finite_differences(name):
    def at(z):
        return np.array([FAMILIES[name].standard(each) for each in z]).T

    slopes = (at(Z + 1e-5) - at(Z - 1e-5)) / 2e-5
    for row in (0, 1, 3, 4):
        assert at(Z)[row + 1] == approx(slopes[row], rel=1e-5, abs=1e-8)


@pytest.mark.parametrize("name", FAMILIES)
def test_curves_and_quantiles_match_scipy(name):
    alive, hazard = log_curves(name, (0.0, 0.0), Z)
    assert alive == approx(STANDARD[name].logsf(Z), rel=1e-11, abs=0)
    assert hazard + Z + alive == approx(STANDARD[name].logpdf(Z), rel=1e-11)
    assert standard_quantile(name, alive) == approx(Z, abs=1e-9)


def test_loglogistic_as_a_generator_a_cause_and_a_component():
    parts = [{"family": "loglogistic", "shape": k, "scale": s} for k, s in ((2, 1), (5, 20))]
    drawn = simem.simulate("parametric", 1, n=2000, components=parts[:1])
    assert stats.kstest(drawn["time"], stats.fisk(2).cdf).pvalue > 0.01
    shape, _, scale = stats.fisk.fit(drawn["time"], floc=0)
    fit = simem.fit_parametric(drawn, family="loglogistic")
    assert [fit["shape[1]"], fit["scale[1]"]] == approx([shape, scale], rel=1e-3)
    mixed = simem.simulate("mixture", 1, n=2000, weights=[0.4, 0.6], components=parts)
    for solver in ("em", "stochastic"):
        table = simem.fit_mixture(mixed, family="loglogistic", solver=solver).summary()
        assert (abs(table["estimate"] - [2, 1, 5, 20, 0.4, 0.6]) < 3 * table["se"]).all()
