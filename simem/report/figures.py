"""Draw a declared figure."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from simem.errors import InputError
from simem.report.records import Labels, Record, arrange, select
from simem.results.fit import Fit
from simem.results.plotting import COLOURS, draw, new_figure
from simem.study.run.replay import replaying
from simem.study.spec import sections as spec
from simem.study.spec.plan import Plan
from simem.text import plotted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MARKERS = "os^Dv<>P"
MOST_PANELS = 48


def legend_above(figure: "Figure", axes: Sequence[Any]) -> None:
    handles = {
        label: handle for axis in axes for handle, label in zip(*axis.get_legend_handles_labels())
    }
    if handles:
        columns = max(int(figure.get_figwidth() / (0.7 + 0.07 * max(map(len, handles)))), 1)
        figure.legend(
            handles.values(),
            handles,
            loc="outside upper center",
            ncols=columns,
            frameon=False,
            fontsize=9,
        )


def _panel(
    axis: Any, figure: spec.Figure, records: Sequence[Record], series: Sequence[Any], labels: Labels
) -> None:
    levels = [key[0] for key in arrange(records, [figure.x], figure.where)]
    numeric = all(isinstance(level, int | float) for level in levels)
    places = np.array(levels if numeric else range(len(levels)), dtype=float)
    logged = figure.log_x and numeric and places.min() > 0
    scale = np.log(places) if logged else places
    step = (
        0.0
        if figure.bars == "none"
        else (np.ptp(scale) or 1)
        * (0.012 if numeric else 0.25 / len(series) / max(len(levels) - 1, 1))
    )
    for number, key in enumerate(series):
        own = [record for record in records if record.key(figure.series) == key]
        found = {record.keys[figure.x]: record for record in own}
        if len({(r.keys[figure.x], r.value(figure.y)) for r in own}) > len(found):
            raise InputError(
                "several figures fall on one point. Narrow 'where', or add to series or panels."
            )
        chosen = [found.get(level, Record({})) for level in levels]
        bars = {
            "mcse": [1.96 * r.error(figure.y) for r in chosen],
            "sd": [r.value("sd") for r in chosen],
            "none": None,
        }
        x = scale + step * (number - (len(series) - 1) / 2)
        if own:
            axis.errorbar(
                np.exp(x) if logged else x,
                [record.value(figure.y) for record in chosen],
                bars[figure.bars],
                color=COLOURS[number % len(COLOURS)],
                marker=MARKERS[number % len(MARKERS)],
                linestyle="-" if numeric else "",
                label=plotted(labels.joined(figure.series, key)) or None,
                **{"markersize": 4, "linewidth": 1.2, "elinewidth": 0.8, "capsize": 2},
            )
    for truth in {r.value("truth") for r in records if figure.truth and "truth" in r.values}:
        axis.axhline(truth, color="0.3", linestyle="--", linewidth=0.9, label="True value")
    if figure.line is not None:
        axis.axhline(figure.line, color="0.3", linestyle="--", linewidth=0.9)
    if logged:
        axis.set_xscale("log")
        axis.minorticks_off()
    if not numeric or len(levels) <= 8:
        texts = [plotted(labels.level(figure.x, level)) for level in levels]
        crowded = sum(map(len, texts)) > 36
        axis.set_xticks(places, texts, **({"rotation": 25, "ha": "right"} if crowded else {}))
    if not numeric:
        axis.set_xlim(-0.5, len(levels) - 0.5)


def _lines(figure: spec.Figure, records: Sequence[Record], labels: Labels) -> "Figure":
    records = [r for r in records if figure.y in r.values and r.keys.get(figure.x) is not None]
    panels, series = (
        arrange(records, names, figure.where) for names in (figure.panels, figure.series)
    )
    if not 0 < len(panels) <= MOST_PANELS:
        raise InputError(
            f"it has {len(panels)} panels, and needs from 1 to {MOST_PANELS}. "
            "Check 'where' and 'y'."
        )
    across = len({key[-1:] for key in panels})
    columns = across if len(figure.panels) > 1 and across <= 5 else 2 if len(panels) == 4 else 3
    drawn, axes = new_figure(len(panels), columns, 3.6 if len(panels) <= columns else 2.8)
    suffix = {"mcse": "", "none": "", "sd": " ± one standard deviation"}[figure.bars]
    for place, (axis, key) in enumerate(zip(axes, panels)):
        _panel(axis, figure, [r for r in records if r.key(figure.panels) == key], series, labels)
        axis.set_title(plotted(labels.joined(figure.panels, key)), fontsize=10)
        if place >= len(axes) - columns:
            axis.set_xlabel(plotted(labels.name(figure.x)))
        if place % columns == 0:
            axis.set_ylabel(plotted(figure.y_label or labels.name(figure.y) + suffix))
    limits = [limit for axis in axes for limit in axis.get_ylim() if math.isfinite(limit)]
    for axis in axes if figure.share_y else ():
        axis.set_ylim(min(limits), max(limits))
    legend_above(drawn, axes)
    return drawn


def _fits(out: Path, plan: Plan, records: Sequence[Record], labels: Labels) -> "Figure":
    """Each chosen method's own plot, of its first replicate."""
    cells, panels = {cell.id: cell for cell in plan.cells}, []
    for cell, method in dict.fromkeys(record.key(["cell", "method"]) for record in records):
        with replaying(out, plan, cells[cell], 0) as (sample, runner):
            fit = runner.result([arm.name for arm in cells[cell].arms].index(method), sample, 0)
        if not isinstance(fit, Fit):
            raise InputError(f"method '{method}' returns no Fit, so has no plot. Choose another.")
        first, *rest = fit._result.panels()
        panels += [replace(first, title=f"{labels.name(method)}: {first.title.lower()}"), *rest]
    if not 0 < len(panels) <= MOST_PANELS:
        raise InputError(
            f"it has {len(panels)} panels, and needs from 1 to {MOST_PANELS}. Check 'where'."
        )
    return draw(panels)


def build_figure(
    figure: spec.Figure, out: Path, plan: Plan, records: Sequence[Record], labels: Labels
) -> "Figure":
    chosen = select(records, figure.where)
    return (
        _fits(out, plan, chosen, labels) if figure.kind == "fit" else _lines(figure, chosen, labels)
    )
