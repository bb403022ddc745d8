"""Truths that vary, the user's measures, wild fits, and the rules for failures."""

import numpy as np
import pytest
from pytest import approx
from studies import measure, new_fits

import simem
from simem.study.measures import quantiles


@pytest.fixture
def start(client, tmp_path):
    def run(generator, methods, measures=None, replicates=200, **design):
        design = {"generator": generator, "methods": methods, **design}
        study = {"seed": 1, "replicates": replicates, "designs": {"only": design}}
        return simem.run_study(study | {"measures": measures or {}}, tmp_path, client=client)

    return run


def test_every_measure_honours_a_truth_that_varies(start):
    def draw(rng):
        mu = rng.uniform(10, 100)
        return simem.Sample(mu + 0.5 + rng.normal(), truth={"mu": mu})

    methods = {
        "one": lambda x: {"mu": x, "mu.se": 1},
        "two": lambda x: {"mu": 1.01 * x, "mu.se": 1},
    }
    results = start(draw, methods, pooled={"both": {"parameters": "mu"}})
    one, two = (results.fits(method=name) for name in methods)
    error = (one["estimate"] - one["truth"]).to_numpy()
    expected = {
        "truth": one["truth"].mean(),
        "median": one["estimate"].median(),
        "bias": error.mean(),
        "median_bias": np.median(error),
        "relative_bias": (error / one["truth"]).mean(),
        "sd": error.std(ddof=1),
        "robust_sd": np.ptp(np.quantile(error, [0.25, 0.75])) / 1.34897950,
        "mse": (error**2).mean(),
        "coverage": (abs(error) < 1.959964).mean(),
        "coverage_debiased": (abs(error - error.mean()) < 1.959964).mean(),
        "model_se_error": 100 / error.std(ddof=1) - 100,
    }
    assert {name: measure(results, "mu", name, method="one") for name in expected} == approx(
        expected
    )
    gain = 100 * error.var() / (two["estimate"] - two["truth"]).var(ddof=0) - 100
    assert measure(results, "mu", "relative_precision", method="two") == approx(gain)
    assert measure(results, "both", "mse", method="one") == approx(expected["mse"])


def test_a_measure_of_the_users_refits_nothing(start, cli):
    given = lambda rng: rng.normal(), {"x": lambda x: {"mu": x}}
    start(*given, truth={"mu": 0})
    results = start(
        *given, {"again": lambda fits: (fits["estimate"] - fits["truth"]).mean()}, truth={"mu": 0}
    )
    rows = results.summary.query("parameter == 'mu'").set_index("measure")
    assert new_fits(results) == 0 and rows["value"]["again"] == approx(rows["value"]["bias"])
    assert rows["mcse"]["again"] == approx(rows["mcse"]["bias"], rel=0.15)
    assert cli("verify", results.path).status == 0
    with pytest.raises(simem.InputError, match="failed everywhere.*KeyError"):
        start(*given, {"again": lambda fits: fits["none"]}, truth={"mu": 0})
    assert new_fits(start(*given, {"again": len}, truth={"mu": 0})) == 0


def test_a_wild_fit_is_pointed_out(start):
    results = start(
        lambda rng: rng.normal(), {"ratio": lambda x: {"mu": 1 / x**3}}, truth={"mu": 0}
    )
    wildest = results.fits()["estimate"].abs().idxmax()
    assert f"--replicate {wildest} --method ratio" in (results.path / "report.html").read_text()


def test_the_rules_for_failures(start):
    def fussy(x):
        if x > 0:
            raise ValueError("too high")
        return {"mu": x}

    def run(failures="own", **more):
        methods = {"sure": lambda x: {"mu": x}, "fussy": {"estimator": fussy, **more}}
        return start(lambda rng: rng.normal(), methods, truth={"mu": 0}, failures=failures)

    own = run()
    x = own.fits(method="sure")["estimate"]
    page = (own.path / "report.html").read_text()
    assert "How failed fits are handled changes" in page and "1 of 2 biases are off" in page
    assert measure(own, "mu", "bias", method="sure") == approx(x.mean())
    common = run("common")
    assert measure(common, "mu", "bias", method="sure") == approx(x[x <= 0].mean())
    assert measure(common, "all", "n_dropped", method="sure") == (x > 0).sum()
    filled = run(fallback="sure")
    assert new_fits(filled) == 0 and measure(filled, "mu", "bias", method="fussy") == approx(
        x.mean()
    )
    assert measure(filled, "all", "n_fallback", method="fussy") == (x > 0).sum()
    assert "a fallback stands in" in repr(filled.table())


@pytest.mark.parametrize("kind", ["normal", "sorted", "ties", "periodic"])
def test_quantiles_are_exact_in_bounded_memory(kind, monkeypatch):
    monkeypatch.setattr(quantiles, "MOST", 4096)
    values = np.random.default_rng(1).normal(size=300_001)
    values = {"sorted": np.sort(values), "ties": values.round()}.get(kind, values)
    values[::128] += 100 * (kind == "periodic")
    found, going = quantiles.Quantiles([0.25, 0.5, 0.9]), True
    while going:
        for part in np.array_split(values, 37):
            found.add(part)
        going = found.again()
    assert [found.at(p)[0] for p in found.shares] == approx(
        np.quantile(values, found.shares), rel=1e-12
    )
    assert len(found.whole.sample) <= 4096
