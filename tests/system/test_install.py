"""Install into a clean environment, and run far from the checkout."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.packaging
ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_simem_runs_the_thesis_and_the_example(tmp_path, route):
    environment = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "VIRTUAL_ENV")}

    def run(*command):
        done = subprocess.run(
            list(map(str, command)), cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    source = f"git+{ROOT.as_uri()}"
    if route == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", ROOT)
        (source,) = (tmp_path / "dist").glob("*.whl")
    run(sys.executable, "-m", "venv", "env")
    run("env/bin/pip", "install", "-c", ROOT / "constraints.txt", source)
    assert str(tmp_path) in run("env/bin/python", "-c", "import simem; print(simem.__file__)")

    run("env/bin/simem", "new", "mine")
    assert "2,400 fits" in run("env/bin/simem", "run", "mine/study.yaml")
    run("env/bin/simem", "run", "thesis")
    tables = sorted((ROOT / "results" / "thesis" / "tables").glob("table_6_[1237].md"))
    assert len(tables) == 4
    for table in tables:
        assert (tmp_path / table.relative_to(ROOT)).read_text() == table.read_text()
