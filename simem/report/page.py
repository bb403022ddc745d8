"""The self-contained report page."""

import base64
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from simem.report.comparison import METHOD, Comparison
from simem.report.formats import Grid
from simem.report.plots import DesignPlots
from simem.report.records import Labels, Record, select
from simem.results.plotting import render
from simem.study.code import release
from simem.study.keys import digest
from simem.study.measures.gaps import GAPS
from simem.study.measures.problems import problems
from simem.study.measures.summary import ALL
from simem.study.spec.plan import Plan
from simem.text import plain

MOST_ROWS, MOST_PLOTTED = 1500, 6
COLUMNS = {
    "truth": "True",
    "mean": "Mean",
    "bias": "Bias",
    "sd": "Empirical SE",
    "model_se": "Model SE",
    "rmse": "RMSE",
    "coverage": "Coverage",
    "width": "Width",
    "rejection_rate": "Rejection rate",
    "relative_precision": "Relative precision, %",
    "n_ok": "Fits ok",
    **{measure: f"With {words}" for measure, words in GAPS.items()},
}


def _picture(caption: str, png: bytes) -> dict[str, str]:
    return {"caption": caption, "data": base64.b64encode(png).decode()}


def _with_error(record: Record, measure: str) -> str:
    if measure not in record.values:
        return "–"
    value, error = record.values[measure]
    return (
        f"{value:,.0f}"
        if measure.startswith("n_")
        else f"{value:.4g}" + f" ({error:.2g})" * (error == error)
    )


def _performance(plan: Plan, records: Sequence[Record]) -> Grid:
    labels = Labels(plan.study.labels)
    names = [f for f in plan.factors if len({r.keys.get(f) for r in records}) > 1] + [
        "method",
        "parameter",
    ]
    measures = [measure for measure in COLUMNS if any(measure in r.values for r in records)]
    measures = [m for m in measures if m not in GAPS or any(r.value(m) > 0 for r in records)]
    body = [
        [*(labels.level(n, r.keys.get(n)) for n in names), *(_with_error(r, m) for m in measures)]
        for r in records[:MOST_ROWS]
    ]
    notes = ["Monte Carlo standard errors are in brackets."]
    notes += [f"The first {MOST_ROWS:,} of {len(records):,} rows; summary.parquet has all."] * (
        len(records) > MOST_ROWS
    )
    return Grid(
        "",
        [[*map(labels.name, names), *map(COLUMNS.__getitem__, measures)]],
        body,
        len(names),
        notes,
    )


def _design(
    out: Path, plan: Plan, name: str, records: Sequence[Record], counts: dict[str, int], plot: bool
) -> dict[str, Any]:
    design, own = (
        plan.study.designs[name],
        [r for r in select(records, {}) if r.keys["design"] == name],
    )
    sizes = sorted({counts[cell.id] for cell in plan.cells if cell.design == name})
    settings = [
        ["data" if design.data else "generator", design.data or design.generator or ""],
        ["replicates", " to ".join(f"{n:,}" for n in dict.fromkeys([sizes[0], sizes[-1]]))],
        *(
            [f"{kind}: {key}", json.dumps(value, ensure_ascii=False)[:600]]
            for kind in ("fixed", "grid", "cases")
            for key, value in getattr(design, kind).items()
        ),
        *(
            [
                f"method: {key}",
                json.dumps(m.model_dump(exclude_defaults=True), ensure_ascii=False)[:600],
            ]
            for key, m in design.methods.items()
        ),
    ]
    plots = DesignPlots(out, plan, name, own, counts).drawn() if plot and sizes[-1] > 1 else ()
    return {
        "name": name,
        "settings": Grid("", [["Setting", "Value"]], settings, 2),
        "performance": _performance(plan, own),
        "pictures": [_picture(caption, render(figure, "png", 100)) for caption, figure in plots],
    }


def _failures(out: Path, plan: Plan, records: Sequence[Record], counts: dict[str, int]) -> Grid:
    troubled = {
        r.key(["cell", "method"])
        for r in records
        if r.keys["parameter"] == ALL
        and r.value("n_failed") + r.value("n_warned") + r.value("n_incomplete")
    }
    body = [
        [
            cell.label,
            arm.name,
            found.status,
            found.message,
            f"{cell.id}, {found.first}",
            f"{found.fits:,}",
        ]
        for cell in plan.cells
        for arm in cell.arms
        if (cell.id, arm.name) in troubled
        for found in problems(out, arm.unit, counts[cell.id])[0][:5]
    ]
    head = ["Cell", "Method", "Status", "Message", "First at cell, replicate", "Fits"]
    return Grid(
        "",
        [head],
        body[:MOST_ROWS],
        5,
        ["Up to five kinds for each cell and method. simem replay reruns one."],
    )


def build_page(
    out: Path,
    plan: Plan,
    manifest: Mapping[str, Any],
    records: Sequence[Record],
    tables: Sequence[Grid],
    figures: Sequence[tuple[str, bytes]],
    comparison: Comparison,
) -> str:
    import jinja2

    counts, totals = manifest["replicates"], [r for r in records if r.keys["parameter"] == ALL]
    provenance = {
        "seed": plan.study.seed,
        "format version": manifest["format_version"],
        "code fingerprint": manifest["fingerprint"],
        **manifest["versions"],
        **plan.setting.packages,
        **{
            f"module {name}": f"{path}, {digest(text.encode())[:12]}"
            for name, (path, text) in plan.setting.sources.items()
        },
        **{f"file {name}": found[:12] for name, found in plan.setting.inputs.items()},
    }
    for kept, title in ((True, "kept by --reuse"), (False, "refitted after --reuse")):
        if own := [each for each in manifest["reused"] if each["kept"] == kept]:
            then = dict.fromkeys(release.named(each["computed_with"]) for each in own)
            provenance[title] = f"{len(own):,} sets of shards, computed with {'; '.join(then)}"
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["plain"] = plain
    return environment.from_string(Path(__file__).with_name("page.html").read_text("utf-8")).render(
        study=plan.study,
        cells=len(plan.cells),
        fits=int(sum(r.value("n_ok") + r.value("n_failed") for r in totals)),
        failed=int(sum(r.value("n_failed") for r in totals)),
        lacking=int(sum(r.value("n_incomplete") for r in totals)),
        warnings=[*plan.warnings, *manifest["remarks"]],
        tables=tables,
        figures=[_picture(*figure) for figure in figures],
        designs=[
            _design(out, plan, name, records, counts, place < MOST_PLOTTED)
            for place, name in enumerate(plan.study.designs)
        ],
        failures=_failures(out, plan, records, counts),
        comparison=comparison,
        method=METHOD,
        provenance=Grid(
            "", [["Item", "Value"]], [[key, str(value)] for key, value in provenance.items()], 2
        ),
    )
