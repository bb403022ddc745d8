"""The report, as headless Chromium shows it."""

import json
import os
import re
import subprocess

import pytest
from studies import OWN, changed, write

import simem

pytestmark = pytest.mark.browser
MARKUP = '<script>document.title="ran"</script><img src=x>'
PROBE = """<script>addEventListener("load", () => { document.body.textContent = JSON.stringify({
  title: document.title,
  headings: [...document.querySelectorAll("h2")].map(h => h.textContent),
  widths: [...document.images].map(image => image.naturalWidth),
  captions: [...document.querySelectorAll("figcaption")].map(c => c.textContent).join(),
  sources: [...document.querySelectorAll("[src], link")].map(e => (e.src || e.href).slice(0, 5)),
  overflow: document.documentElement.scrollWidth - innerWidth,
  scripts: document.scripts.length,
  shown: document.body.innerText.split('document.title="ran"').length - 1,
})})</script>"""


def test_the_page_is_whole_offline_and_inert(client, tmp_path):
    study = changed(
        OWN,
        {"grid": {"n": {MARKUP: 5, "ten": 10}}},
        description=MARKUP,
        tables={"means": {"caption": MARKUP, "rows": ["n"]}},
    )
    out = simem.run_study(write(tmp_path, study), tmp_path / "out", client=client).path
    # Without the page's own ban on scripts, only escaping keeps the user's markup from running.
    page = re.sub(r'<meta http-equiv="Content-Sec[^>]*>', "", (out / "report.html").read_text())
    (tmp_path / "probed.html").write_text(page + PROBE)
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--window-size=1200,900",
        "--dump-dom",
    ] + ["--no-sandbox"] * (os.getuid() == 0)
    dom = subprocess.check_output(
        ["chromium", *flags, f"--user-data-dir={tmp_path}/profile", tmp_path / "probed.html"],
        text=True,
        timeout=120,
    )
    seen = json.loads(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1])
    assert "ran" not in seen["title"] and seen["scripts"] == 1 and seen["shown"] >= 3
    assert len(seen["widths"]) == 3 and min(seen["widths"]) > 400
    assert all(kind in seen["captions"] for kind in ("Distributions", "Zip", "Nested-loop"))
    assert set(seen["sources"]) == {"data:"} and seen["overflow"] <= 0
    assert {"Failures", "Provenance"} <= {
        re.split(r"\W", heading)[0] for heading in seen["headings"]
    }
