"""Studies on a real Dask cluster."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import twins
from pytest import approx
from studies import OWN, TINY, TINY_WALD, assert_same, changed, measure, methods, shards

import simem
from simem.study.measures import summary
from simem.study.store import blocks as reading


def test_the_summary_is_that_of_the_stored_fits(run):
    results = run(TINY)
    fits = pd.read_parquet(results.path / "fits")
    own = fits[(fits["cell"] == results.grid["cell"][0]) & (fits["parameter"] == "mask[1|2,1]")]
    good, capped = own[own["status"] == "ok"], (own["status"] == "not_converged").sum()
    assert sorted(own["replicate"]) == list(range(30)) and capped > 0
    for name, value in {
        "mean": good["estimate"].mean(),
        "sd": good["estimate"].std(),
        "rmse": ((good["estimate"] - 0.9) ** 2).mean() ** 0.5,
        "n_failed": capped,
        "convergence_rate": len(good) / 30,
    }.items():
        assert measure(results, "mask[1|2,1]", name, stage2=0.05) == approx(value)
    assert measure(results, "iterations", "mean", stage2=0.05) == approx(good["iterations"].mean())
    assert f"left out: {capped} for" in (results.path / "tables" / "masks.md").read_text()
    assert len(results.fits()) == len(fits)


def test_growing_a_study_computes_only_what_is_new(run, tmp_path):
    code = "\ndef first(data):\n    return {'first': data[0]}\n"
    grown = changed(OWN, {"grid": {"n": [5, 10]}, **methods(first={}, mean={})}, replicates=55)
    before = shards(run(OWN).path)
    after = shards(run(grown, code).path)
    assert before.items() <= after.items()
    new = sum(len(pd.read_parquet(path)) for path in after.keys() - before.keys())
    assert new == 4 * 55 - 40
    assert_same(tmp_path / "out", run(grown, code, out="fresh").path)
    assert_same(run(OWN, code).path, run(OWN, out="small").path)


def test_a_new_seed_or_new_code_sets_old_shards_aside(run, capsys):
    first = run(OWN)
    before, mean = shards(first.path), measure(first, "mu", "mean")
    assert measure(run(OWN, seed=2), "mu", "mean") != mean
    assert not before.keys() & shards(first.path).keys()
    assert "were moved" in capsys.readouterr().err
    shifted = run(OWN, "\ndef mean(data):\n    return {'mu': data.mean() + 1}\n")
    assert measure(shifted, "mu", "mean") == approx(mean + 1)
    assert shards(run(OWN).path) == before


def test_a_damaged_shard_is_named_and_recomputed(run, cli, capsys):
    first = run(OWN)
    expected, victim = first.summary, min(shards(first.path))
    content = bytearray(victim.read_bytes())
    content[len(content) // 3] ^= 1
    victim.write_bytes(content)
    assert victim.name in cli("status", first.path).out
    pd.testing.assert_frame_equal(run(OWN).summary, expected, check_exact=True)
    assert f"{victim} is damaged" in capsys.readouterr().err


TROUBLE = """
def touchy(data):
    if data[0] > 3:
        raise ValueError("too <b>large</b>")
    if data[0] < 1:
        warnings.warn("small")
    return {"mu": data.mean(), "converged": data[1] < 3.3}

def deadly(data):
    if data[0] > 3.5:
        os.kill(os.getpid(), signal.SIGKILL)
    while data[0] < 0.4:
        pass
    return {"mu": data.mean()}

def record(data):
    return {"first": data[0], "second": data[1]}
"""


def test_errors_and_warnings_are_recorded_on_their_replicates(run, cli, tmp_path):
    results = run(changed(OWN, methods(touchy={}, record={})), TROUBLE)
    first, second = results.fits(method="record")["estimate"].to_numpy().reshape(-1, 2).T
    fits = results.fits(method="touchy")
    expected = np.where(first > 3, "error", np.where(second < 3.3, "ok", "not_converged"))
    assert fits["status"].tolist() == expected.tolist() and len(set(expected)) == 3
    assert fits["warning"].notna().tolist() == (first < 1).tolist()
    assert "ValueError: too <b>large</b>" in cli("status", results.path).out
    assert "too &lt;b&gt;large" in (results.path / "report.html").read_text()
    where = "--cell", fits["cell"][0], "--replicate", np.argmax(first > 3)
    status, _, err = cli("replay", results.path, *where, "--data", tmp_path / "sample.csv")
    assert status == 1 and "Traceback" in err and "model.py" in err
    assert pd.read_csv(tmp_path / "sample.csv").iloc[0, 0] == approx(first[first > 3][0])


def test_crashes_and_endless_loops_cost_only_their_replicates(run):
    results = run(changed(OWN, methods(deadly={}, record={}), time_limit=2), TROUBLE)
    first = results.fits(method="record")["estimate"].to_numpy()[::2]
    expected = np.where(first > 3.5, "crashed", np.where(first < 0.4, "timeout", "ok"))
    assert results.fits(method="deadly")["status"].tolist() == expected.tolist()
    counts = [
        measure(results, "all", f"n_{kind}", method="deadly")
        for kind in ("crashed", "timeout", "not_converged")
    ]
    assert counts == [(first > 3.5).sum(), (first < 0.4).sum(), 0] and min(counts[:2]) > 0


def test_a_run_in_which_everything_fails_stops(run):
    with pytest.raises(simem.RunError, match="ZeroDivisionError"):
        run(changed(OWN, replicates=10**6), "\ndef mean(data):\n    return 1 / 0\n")


def test_methods_get_their_own_data_and_stream(run):
    code = """
def vandal(data, rng):
    data[:] = 0
    return {"noise": rng.random()}
"""
    results = run(changed(OWN, methods(vandal={}, mean={})), code)
    assert results.fits(method="vandal")["estimate"].nunique() == 40
    alone = run(OWN, out="alone")
    assert measure(results, "mu", "mean") == measure(alone, "mu", "mean")


def test_a_precision_target_stops_each_cell_by_itself(run, tmp_path):
    precision = {"mcse": 0.02, "measure": "bias", "min": 50, "max": 900}
    study = changed(OWN, {"grid": {"n": [1, 10, 400]}}, precision=precision)
    results = run(study)
    counts = [measure(results, "mu", "n_ok", n=n) for n in (1, 10, 400)]
    assert counts[0] == 900 and 200 < counts[1] < 400 and counts[2] == 50
    assert results.summary.query("n == 10 and measure == 'bias'")["mcse"].item() <= 0.02
    run(study, out="longer", replicates=1000)  # surplus replicates must not move the stop
    assert_same(results.path, run(study, out="longer").path)


def test_the_reduction_streams_in_blocks(run, monkeypatch):
    whole = run(TINY)
    monkeypatch.setattr(reading, "BLOCK", 7)
    monkeypatch.setattr("simem.study.measures.reading.KEPT", 0)
    rows = [
        row
        for cell in whole._plan.cells
        for row in summary.CellMeasures(whole.path, whole._plan, cell, 30).rows()
    ]
    stored = whole.summary[["method", "parameter", "measure", "value", "mcse"]]
    pd.testing.assert_frame_equal(stored, pd.DataFrame(rows, columns=stored.columns), rtol=1e-9)


WEIBULLS = {
    "components": [{"shape": 1.5, "scale": 10}, {"shape": 2, "scale": 12}],
    "censoring": 15,
}
MASKED = {"masking": {"1|2": [0.4, 0.2]}, "stage2": 0.5}
BUILT_IN = {
    "piecewise": (
        {**twins.THREE_CAUSES, "stage2": 0.5},
        {"cuts": [2, 7], "at": [5]},
    ),
    "parametric": ({**WEIBULLS, **MASKED}, {"at": [8]}),
    "proportional": ({"weights": [0.3, 0.7], "baseline": {"rate": 0.1}, **MASKED}, {"at": [8]}),
    "prevalence": (
        {
            "baseline": {"rate": 1},
            "cuts": [0.7],
            "diseased": [0.5, 0.8],
            "fatal": [0.7, 0.2],
            "uncertain": [0.3, 0.2],
        },
        {"cuts": [0.7], "at": [1]},
    ),
    "mixture": (
        {"weights": [0.7, 0.3], "components": [{"rate": 0.1}, {"rate": 2}], "censoring": 20},
        {"at": [3]},
    ),
    "regression": (
        {
            "covariates": {"x": [0, 1]},
            "coef": {"Intercept": 1, "x": 2},
            "sigma": 1,
            "censoring": 20,
        },
        {"formula": "log(time) ~ x"},
    ),
    "kaplan-meier": (WEIBULLS, {"at": [5]}),
    "nelson-aalen": (WEIBULLS, {"at": [5]}),
    "incidence": (WEIBULLS, {"at": [5]}),
}


def test_every_model_recovers_its_generators_truth_with_honest_intervals(run):
    designs = {
        name: {
            "generator": name,
            "fixed": {"n": 1500, **fixed},
            "methods": {name: {"estimator": name, **options}},
        }
        for name, (fixed, options) in BUILT_IN.items()
    }
    results = run({"name": "all", "seed": 1, "replicates": 200, "designs": designs})
    found = results.summary.pivot(index=["design", "parameter"], columns="measure", values="value")
    assert found["n_failed"].max() == 0
    found = found.drop(["all", "iterations", "loglik"], level=1).query("sd > 0")
    assert found["truth"].notna().all()
    assert (found["bias"].abs() < 0.35 * found["sd"]).all(), found["bias"] / found["sd"]
    assert found["coverage"].between(0.88, 0.995).all(), found["coverage"]


def test_a_stored_run_of_format_1_opens_whole(cli, tmp_path):
    out = shutil.copytree(Path(__file__).parents[1] / "stored" / "format_1", tmp_path / "old")
    results = simem.load_results(out)
    fits = results.fits()
    assert results.manifest["format_version"] == 1
    assert (len(results.grid), len(fits)) == (2, 2 * 10 * 10)
    own = fits.query("stage2 == 0.5 and parameter == 'mask[1|2,1]' and status == 'ok'")
    assert measure(results, "mask[1|2,1]", "mean", stage2=0.5) == approx(own["estimate"].mean())
    assert "20 of 20 fits" in cli("status", out).out
    manifest = results.manifest | {"format_version": 99}
    (out / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(simem.InputError, match="Upgrade simem"):
        simem.load_results(out)


def test_the_samples_of_a_seed_never_change(run):
    """A published study must give the same numbers in every release."""
    stored = simem.load_results(Path(__file__).parents[1] / "stored" / "format_1").fits()
    fresh = run(TINY_WALD, replicates=10).fits()
    pd.testing.assert_frame_equal(fresh, stored, rtol=1e-7)
