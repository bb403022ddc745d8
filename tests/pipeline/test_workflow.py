"""The whole workflow, through the installed command, Snakemake and Dask."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from studies import TINY, assert_same, changed, command, shards, with_venv, write

import simem

ROOT = Path(__file__).parents[2]


def times(out):
    files = [out / "summary.parquet", *out.glob("tables/*"), *out.glob("figures/*")]
    return shards(out) | {path: path.stat().st_mtime_ns for path in files}


@pytest.fixture(scope="module")
def reference(client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    return simem.run_study(write(folder, TINY), folder / "out", client=client).path


def test_one_worker_equals_two_and_each_edit_reruns_what_it_affects(reference, tmp_path):
    """The folder's name also holds a space, an accent and shell syntax."""
    folder = tmp_path / "étude à $(touch oops); 'x'"
    study, out = write(folder, TINY), folder / "out"
    run = ["run", study, "--out", out, "--workers", 1]
    assert "60 fits, of which 60 are new" in command(*run).stdout
    assert_same(out, reference)
    assert not list(tmp_path.rglob("oops"))

    before = times(out)
    assert "of which 0 are new" in command(*run).stdout
    assert times(out) == before

    write(folder, changed(TINY, labels={"parameter": "Quantity"}))
    command(*run)
    assert "Quantity" in (out / "tables" / "masks.md").read_text()
    assert {p.parent.name for p, time in times(out).items() if time != before[p]} == {
        "tables",
        "figures",
    }


def test_snakemake_from_a_checkout_computes_anew_and_sees_edits_to_the_package(reference, tmp_path):
    for name in ("simem", "workflows"):
        shutil.copytree(ROOT / name, tmp_path / name)
    shutil.copy(ROOT / "Snakefile", tmp_path)
    out = tmp_path / "results" / "tiny"
    for name in ("tables", "figures"):  # as a clone has them: without shards or a manifest
        shutil.copytree(reference / name, out / name)
    shutil.copy(reference / "summary.parquet", out)
    write(tmp_path / "mine", TINY)

    def snakemake():
        arguments = ["-m", "snakemake", "-c", "all", "--config", "study=mine/study.yaml"]
        environment = with_venv(os.environ | {"PYTHONPATH": str(tmp_path)})
        done = subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, capture_output=True
        )
        assert done.returncode == 0, done.stderr.decode()
        return shards(out)

    first = snakemake()
    assert first
    assert_same(out, reference)
    for name in ("tables/masks.md", "figures/masks.svg", "figures/masks.pdf", "figures/masks.png"):
        assert (out / name).read_bytes() == (reference / name).read_bytes()

    source = tmp_path / "simem" / "likelihood" / "counts" / "structure.py"
    source.write_text(source.read_text().replace("= 1e-8,", "= 1e-3,"))
    assert not snakemake().keys() & first.keys()
    assert not simem.load_results(out).summary.equals(simem.load_results(reference).summary)
