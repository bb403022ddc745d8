"""The plots that the page draws for any design: distributions, zip plots and nested loops."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from simem.report.figures import legend_above
from simem.report.records import Labels, Record
from simem.results.plotting import COLOURS, new_figure
from simem.study.measures.summary import MethodBlocks
from simem.study.spec.plan import Cell, Plan
from simem.study.store.blocks import Block
from simem.text import plotted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The most parameters, cells, methods and replicates that the plots of one design show.
PARAMETERS, CELLS, METHODS, REPLICATES = 2, 10, 6, 1000


def _evenly(items: Sequence[Any], most: int) -> list[Any]:
    return [
        items[i]
        for i in np.unique(
            np.linspace(0, len(items) - 1, min(len(items), most)).round().astype(int)
        )
    ]


class DesignPlots:
    def __init__(
        self, out: Path, plan: Plan, design: str, records: Sequence[Record], counts: dict[str, int]
    ) -> None:
        self.labels, self.records = Labels(plan.study.labels), records
        self.every = [cell for cell in plan.cells if cell.design == design]
        self.factors = [f for f in plan.factors if len({c.factors.get(f) for c in self.every}) > 1]
        self.cells = _evenly(self.every, CELLS)
        known = [r for r in records if "bias" in r.values] or [
            r for r in records if "mean" in r.values
        ]
        self.parameters = _evenly(
            list(dict.fromkeys(r.keys["parameter"] for r in known)), PARAMETERS
        )
        self.methods = list(dict.fromkeys(r.keys["method"] for r in known))[:METHODS]
        self.blocks: dict[tuple[str, str], Block] = {
            (cell.id, arm.name): next(
                iter(MethodBlocks(out, plan, cell, arm, min(counts[cell.id], REPLICATES)))
            )
            for cell in self.cells
            for arm in cell.arms
            if arm.name in self.methods
        }

    def _name(self, cell: Cell) -> str:
        return plotted(
            self.labels.joined(self.factors, [cell.factors.get(f) for f in self.factors])
        )

    def distributions(self) -> "Figure":
        height = 1.3 + len(self.cells) * (0.12 + 0.09 * len(self.methods))
        figure, axes = new_figure(len(self.parameters), 2, height)
        figure.set_figwidth(10)
        for axis, name in zip(axes, self.parameters):
            for number, method in enumerate(self.methods):
                rows, shift = [], 0.8 * ((number + 0.5) / len(self.methods) - 0.5)
                for place, cell in enumerate(self.cells):
                    with contextlib.suppress(KeyError):
                        values = self.blocks[cell.id, method].values[name][0]
                        if np.isfinite(values).any():
                            limits = np.quantile(
                                values[np.isfinite(values)], [0.025, 0.25, 0.5, 0.75, 0.975]
                            )
                            rows.append(
                                [
                                    place + shift,
                                    *limits,
                                    self.blocks[cell.id, method].truth.get(name, np.nan),
                                ]
                            )
                y, low, first, median, third, high, truth = np.array(rows).reshape(-1, 7).T
                axis.hlines(y, low, high, COLOURS[number], linewidth=0.9)
                axis.hlines(
                    y,
                    first,
                    third,
                    COLOURS[number],
                    linewidth=4,
                    label=plotted(self.labels.name(method)),
                )
                axis.plot(median, y, "o", color="white", markersize=2)
                axis.plot(
                    truth,
                    y,
                    "|",
                    color="black",
                    markersize=9,
                    label="True value" if np.isfinite(truth).any() else None,
                )
            axis.set_yticks(
                range(len(self.cells)),
                [self._name(c) if axis is axes[0] else "" for c in self.cells],
            )
            axis.set(xlabel=plotted(self.labels.name(name)), ylim=(len(self.cells) - 0.5, -0.5))
        legend_above(figure, axes)
        return figure

    def zips(self) -> "Figure | None":
        """Intervals ranked by how far their estimate lies from the truth, in half-widths."""
        found = []
        for name in self.parameters[:1]:
            for cell in _evenly(self.cells, 2):
                for method in self.methods:
                    block = self.blocks.get((cell.id, method))
                    if block and not math.isnan(truth := block.truth.get(name, np.nan)):
                        values = block.values[name][
                            :, np.isfinite(block.values[name][[0, 2, 3]]).all(axis=0)
                        ]
                        found += [(name, cell, method, truth, values)] * bool(values.size)
        if not found:
            return None
        figure, axes = new_figure(min(len(found), 6), 2 if len(found) == 4 else 3, 2.8)
        for axis, (name, cell, method, truth, (estimate, _, lower, upper, _)) in zip(
            axes, _evenly(found, 6)
        ):
            reach = np.where(truth < estimate, estimate - lower, upper - estimate)
            order = np.argsort(np.abs(estimate - truth) / reach.clip(1e-300))
            missed = ((lower > truth) | (upper < truth))[order]
            y = 100 * (np.arange(len(order)) + 0.5) / len(order)
            for rows, colour, label in (
                (~missed, COLOURS[0], "Covers"),
                (missed, COLOURS[1], "Misses"),
            ):
                axis.hlines(
                    y[rows],
                    lower[order][rows],
                    upper[order][rows],
                    colour,
                    linewidth=0.7,
                    label=label,
                )
            axis.axvline(truth, color="black", linewidth=0.8)
            axis.set_title(
                f"{plotted(self.labels.name(method))}\n{self._name(cell)}".strip(), fontsize=9
            )
            axis.set(xlabel=plotted(self.labels.name(name)), ylabel="Centile")
        legend_above(figure, axes)
        return figure

    def loops(self) -> "Figure":
        """Every cell along one axis, with the factors' levels as steps beneath."""
        figure, axes = new_figure(1, 1, 3.4 + 0.45 * len(self.factors))
        figure.set_figwidth(10)
        axis, name, x = axes[0], self.parameters[0], np.arange(len(self.every) + 1)
        own = {r.key(["cell", "method"]): r for r in self.records if r.keys["parameter"] == name}
        measure = "rmse" if any("rmse" in r.values for r in own.values()) else "mean"
        for number, method in enumerate(self.methods):
            y = [own.get((cell.id, method), Record({})).value(measure) for cell in self.every]
            axis.step(
                x,
                [*y, y[-1]],
                where="post",
                color=COLOURS[number],
                label=plotted(self.labels.name(method)),
            )
        (low, high), ticks = axis.get_ylim(), axis.get_yticks()
        band = 0.2 * (high - low)
        for depth, factor in enumerate(self.factors, 1):
            values = [cell.factors.get(factor) for cell in self.every]
            levels = list(dict.fromkeys(values))
            y = [
                low - band * (depth - 0.5 * levels.index(v) / (len(levels) - 1))
                for v in (*values, values[-1])
            ]
            axis.step(x, y, where="post", color="0.45", linewidth=0.8)
            shown = ", ".join(self.labels.level(factor, v) for v in levels[:12])
            title = f"{self.labels.name(factor)}: {shown}"
            axis.text(0, low - band * (depth - 0.58), plotted(title), fontsize=8)
        axis.set(
            xticks=[],
            yticks=ticks[(ticks >= low) & (ticks <= high)],
            xlabel="Cells, in the grid's order",
        )
        axis.set_ylabel(plotted(f"{measure} of {self.labels.name(name)}"))
        legend_above(figure, axes)
        return figure

    def drawn(self) -> Iterator[tuple[str, "Figure"]]:
        if not self.parameters:
            return
        yield (
            "Distributions of the estimates: median, "
            f"quartiles and middle 95 % of up to {REPLICATES:,} "
            f"replicates, for {len(self.cells)} of {len(self.every)} cells.",
            self.distributions(),
        )
        if zips := self.zips():
            yield (
                "Zip plots: each interval, ranked by its estimate's distance from the true value.",
                zips,
            )
        yield "Nested-loop plot: one measure across every cell.", self.loops()
