"""A wrong study file gets one message, before anything runs."""

import pytest
from studies import OWN, TINY, changed, write

import simem
from simem.pipeline.prepare import resolve
from simem.study.spec.sections import workflows

EM = TINY["designs"]["main"]["methods"]["em"]
BOMB = "x-0: &a0 [1, 1, 1, 1, 1, 1, 1, 1, 1]\n" + "".join(
    f"x-{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 9)}]\n" for i in range(1, 12)
)


@pytest.mark.parametrize(
    ("study", "said"),
    [
        (changed(TINY, replicats=5), "replicats: there is no such key. Did you mean 'replicates'?"),
        (changed(TINY, replicates=0), "replicates: got '0'"),
        ({k: v for k, v in TINY.items() if k != "seed"}, "seed: this is required"),
        (changed(TINY, {"generator": "piecwise"}), "Did you mean 'piecewise'?"),
        (changed(TINY, {"grid": {"stage_2": [0]}}), "Did you mean 'stage2'?"),
        (changed(TINY, {"grid": {"stage2": [2]}}), "stage2: got '2'"),
        (changed(TINY, {"grid": {"stage2": [0, 0.0]}}), "given twice"),
        (changed(TINY, {"grid": {"n": [5]}}), "'n' is set in two places"),
        (changed(TINY, {"methods": {"em": {**EM, "solvr": 1}}}), "methods.em: solvr: there is no"),
        (changed(TINY, {"methods": {"em": {**EM, "cuts": [9, 5]}}}), "write 5, 9"),
        (changed(TINY, {"methods": {"em": {**EM, "cuts": "$cut"}}}), "Did you mean 'cuts'?"),
        (changed(TINY, tables={"t": {"rows": ["stage3"]}}), "tables.t: rows: there is no 'stage3'"),
        (changed(TINY, figures={"f": {"y": "rmes"}}), "Did you mean 'rmse'?"),
        (changed(TINY, published=[{"source": "A", "values": [{"stage2": [0, 1]}]}]), "one value"),
        (changed(TINY, name="../outside"), "names a file"),
        (changed(TINY, tables={"$(touch x)": {}}), "names a file"),
        (changed(TINY, figures={"/tmp/f": {}}), "names a file"),
        (changed(OWN, {"grid": {k: list(range(100)) for k in "abcde"}}), "10,000,000,000 cells"),
        (changed(OWN, {"generator": "modell:draw"}), "Put modell.py beside the study file"),
        (changed(OWN, {"generator": "model:drw"}), "Did you mean 'draw'?"),
        (changed(OWN, {"grid": {"size": [1]}}), "size: the function has no such argument"),
        ("name: a\nname: b\n", "line 2: the key 'name' is given twice"),
        ("name: [a\nseed: 1\n", "line 2"),
        ("name: !!python/object/apply:os.getcwd []\n", "line 1"),
        (BOMB, "aliases expanded"),
        ("#" * 1_000_001, "limit of 1,000,000 bytes"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_the_key_the_problem_and_the_fix_are_named(cli, tmp_path, study, said):
    path = write(tmp_path, study)
    if isinstance(study, str):
        path.write_text(study)
    status, out, err = cli("run", path, "--out", tmp_path / "out")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert said in err
    assert not (tmp_path / "out").exists()


def test_an_exponent_without_a_point_is_a_number(tmp_path):
    path = write(tmp_path, changed(OWN, {"fixed": {"mu": "MU"}}))
    path.write_text(path.read_text().replace("MU", "1e-8"))
    assert resolve(path, None, None).cells[0].arguments["mu"] == 1e-8


@pytest.mark.parametrize("name", sorted(p.stem for p in (workflows() / "studies").glob("*.yaml")))
def test_bundled_studies_are_valid(name):
    assert resolve(name, None, None).study.name == name


def test_only_one_layer_runs_the_fits():
    with pytest.raises(simem.InputError, match="Only one layer"):
        simem.run_study("thesis", cluster="cluster.yaml", profile="slurm")


def test_a_dry_run_counts_and_writes_nothing(cli, tmp_path):
    status, out, _ = cli("run", write(tmp_path, TINY), "--out", tmp_path / "out", "--dry-run")
    assert status == 0 and "2 cells and 60 fits" in out and "Estimated time" in out
    assert not (tmp_path / "out").exists()
