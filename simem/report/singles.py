"""Figures of single fits: their distributions, zip plots, and one method against another."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from simem.report.panels import Source, across, check_panels, legend_above
from simem.report.records import Labels, Record, arrange, varying
from simem.results.plotting import COLOURS, new_figure
from simem.study.spec import sections as spec
from simem.text import plotted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: These are no method's colours.
COVERS, MISSES = "#C4C4C4", "#7F0000"


def _title(text: str) -> str:
    return textwrap.fill(plotted(text), 40)


def _names(source: Source, records: Sequence[Record]) -> list[str]:
    several = len({record.keys["parameter"] for record in records}) > 1
    return ["parameter"] * several + varying(source.plan, records)


def _zip(axis: Any, fits: Any, varies: bool, level: float) -> None:
    estimate, lower, upper, truth = fits[[0, 2, 3, 5]][
        :, np.isfinite(fits[[0, 2, 3, 5]]).all(axis=0)
    ]
    reach = np.where(truth < estimate, estimate - lower, upper - estimate)
    order = np.argsort(np.abs(estimate - truth) / reach.clip(1e-300))
    missed, shift = ((lower > truth) | (upper < truth))[order], truth[order] * varies
    y = 100 * (np.arange(len(order)) + 0.5) / len(order)
    for rows, colour, label in ((~missed, COVERS, "Covers"), (missed, MISSES, "Misses")):
        # One broken line is drawn many times faster than a line for each interval.
        ends = np.c_[lower[order] - shift, upper[order] - shift, y * np.nan][rows]
        axis.plot(ends.ravel(), y[rows].repeat(3), color=colour, linewidth=0.8, label=label)
    axis.axvline(
        truth[0] * (not varies) if len(truth) else 0,
        color="black",
        linewidth=0.8,
        label="True value",
    )
    axis.axhline(
        100 * level, color="black", linestyle="--", linewidth=0.8, label=f"{100 * level:g} %"
    )
    axis.set(ylim=(0, 101), yticks=[0, 50, round(100 * level, 3)])
    axis.locator_params(axis="x", nbins=4)


def zips(
    figure: spec.Figure, source: Source, records: Sequence[Record], labels: Labels
) -> "Figure":
    """Intervals ranked by how far their estimate lies from the truth, in half-widths."""
    records = [record for record in records if "coverage" in record.values]
    check_panels(len(records), "It needs intervals and true values. Check 'where'.")
    names = _names(source, records)
    found = {record.key([*names, "method"]): record for record in records}
    columns, places = across(arrange(records, [*names, "method"], figure.where))
    columns = 4 if columns == 2 and len(places) > 8 else columns
    drawn, axes = new_figure(len(places), columns, 2.3)
    drawn.set_figwidth(max(2.9 * min(columns, len(places)), 5.5))
    for place, (axis, key) in enumerate(zip(axes, places)):
        if key is None:
            axis.set_visible(False)
            continue
        record = found[key]
        varies, name = record.error("truth") >= 0, labels.name(record.keys["parameter"])
        _zip(axis, source.fits(record), varies, figure.line or source.plan.study.level)
        title = f"{labels.name(key[-1])}: {100 * record.value('coverage'):.1f} % cover"
        axis.set_title(f"{_title(title)}\n{_title(labels.joined(names, key))}".strip(), fontsize=9)
        axis.set(
            xlabel=plotted(name + " less its true value" * varies) * (place >= len(axes) - columns)
        )
        axis.set(ylabel="Centile" * (place % columns == 0))
    legend_above(drawn, axes)
    return drawn


def scatter(
    figure: spec.Figure, source: Source, records: Sequence[Record], labels: Labels
) -> "Figure":
    """Each method's estimates against the first's, or their standard errors for `y: model_se`."""
    records, row = [r for r in records if figure.y in r.values], int(figure.y == "model_se")
    names, methods = (
        _names(source, records),
        [k[0] for k in arrange(records, ["method"], figure.where)],
    )
    found = {record.key([*names, "method"]): record for record in records}
    pairs = [
        key
        for key in arrange(records, [*names, "method"], figure.where)
        if key[-1] != methods[0] and (*key[:-1], methods[0]) in found
    ]
    check_panels(len(pairs), "It needs two methods in one cell. Check 'where'.")
    columns, places = across(pairs)
    drawn, axes = new_figure(len(places), columns, 3.2)
    for axis, key in zip(axes, places):
        if key is None:
            axis.set_visible(False)
            continue
        x, y = (source.fits(found[*key[:-1], method])[row] for method in (methods[0], key[-1]))
        colour = COLOURS[methods.index(key[-1]) % len(COLOURS)]
        axis.plot(x[: len(y)], y[: len(x)], ".", color=colour, markersize=3, alpha=0.5)
        limits = [*axis.get_xlim(), *axis.get_ylim()]
        axis.plot(
            *[[min(limits), max(limits)]] * 2, "--", color="0.3", linewidth=0.9, label="Equal"
        )
        what = "Standard error of " * row + labels.name(found[key].keys["parameter"])
        apart = (
            labels.joined(names, key)
            if names[:1] == ["parameter"]
            else f"{what}, {labels.joined(names, key)}"
        )
        axis.set_title(_title(apart.rstrip(", ")), fontsize=9)
        axis.set(xlabel=plotted(labels.name(methods[0])), ylabel=plotted(labels.name(key[-1])))
    legend_above(drawn, axes)
    return drawn


def distributions(source: Source, records: Sequence[Record], labels: Labels) -> "Figure":
    names = varying(source.plan, records)
    cells, methods, parameters = (
        arrange(records, n, {}) for n in (names, ["method"], ["parameter"])
    )
    drawn, axes = new_figure(len(parameters), 2, 1.3 + len(cells) * (0.12 + 0.09 * len(methods)))
    drawn.set_figwidth(10)
    for axis, (name,) in zip(axes, parameters):
        for number, (method,) in enumerate(methods):
            rows, shift = [], 0.8 * ((number + 0.5) / len(methods) - 0.5)
            for record in (r for r in records if r.key(["method", "parameter"]) == (method, name)):
                values = source.fits(record)[0]
                if (finite := np.isfinite(values)).any():
                    limits = np.quantile(values[finite], [0.025, 0.25, 0.5, 0.75, 0.975])
                    rows.append(
                        [cells.index(record.key(names)) + shift, *limits, record.value("truth")]
                    )
            y, low, first, median, third, high, truth = np.array(rows).reshape(-1, 7).T
            colour, label = COLOURS[number % len(COLOURS)], plotted(labels.name(method))
            axis.hlines(y, low, high, colour, linewidth=0.9)
            axis.hlines(y, first, third, colour, linewidth=4, label=label)
            axis.plot(median, y, "o", color="white", markersize=2)
            known = "True value" if np.isfinite(truth).any() else None
            axis.plot(truth, y, "|", color="black", markersize=9, label=known)
        texts = [plotted(labels.joined(names, cell)) * (axis is axes[0]) for cell in cells]
        axis.set_yticks(range(len(cells)), texts)
        axis.set(xlabel=plotted(labels.name(name)), ylim=(len(cells) - 0.5, -0.5))
    legend_above(drawn, axes)
    return drawn
