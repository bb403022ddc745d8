"""A study from a real Jupyter kernel."""

from jupyter_client.manager import KernelManager

CELLS = [
    "import simem\nshift = 3",
    "def draw(rng, n):\n    return rng.normal(shift, 1, n)",
    """design = {"generator": draw, "grid": {"n": [5, 20]}, "truth": {"mu": shift},
          "methods": {"mean": lambda data: {"mu": data.mean(), "mu.se": len(data) ** -0.5}}}
results = simem.run_study({"seed": 1, "replicates": 50, "designs": {"d": design}}, "out", workers=1)
results""",
    "results.plot()",
    "results.table(show='mean', digits=0)",
]


def test_a_notebook(tmp_path, cli):
    manager, shown = KernelManager(transport="ipc", ip=str(tmp_path / "k")), []
    manager.start_kernel(cwd=tmp_path)
    client = manager.client()
    try:
        client.start_channels()
        client.wait_for_ready(120)
        for cell in CELLS:
            reply = client.execute_interactive(cell, timeout=300, output_hook=shown.append)
            assert reply["content"]["status"] == "ok", reply["content"]
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    results, plot, table = (
        m["content"]["data"] for m in shown if m["msg_type"] == "execute_result"
    )
    assert "2 cells and 100 fits" in results["text/html"] and "image/png" in plot
    assert table["text/html"].count('<td class="n">3</td>') == 2
    assert "Verdict: identical" in cli("verify", tmp_path / "out").out
