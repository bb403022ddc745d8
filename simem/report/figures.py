"""Draw a declared figure."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from simem.errors import InputError
from simem.report.lines import lines
from simem.report.overviews import heat_map, nested_loop
from simem.report.panels import Source, check_panels
from simem.report.records import Labels, Record, select
from simem.report.singles import scatter, zips
from simem.results.plotting import draw
from simem.study.spec import sections as spec

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _fits(
    figure: spec.Figure, source: Source, records: Sequence[Record], labels: Labels
) -> "Figure":
    """Each chosen method's own plot, of its first replicate."""
    from simem.results.fit import Fit
    from simem.study.run.replay import replaying

    cells, panels = {cell.id: cell for cell in source.plan.cells}, []
    for cell, method in dict.fromkeys(record.key(["cell", "method"]) for record in records):
        with replaying(source.out, source.plan, cells[cell]) as runner:
            place = [arm.name for arm in cells[cell].arms].index(method)
            fit = runner.result(place, runner.sample(0), 0)
        if not isinstance(fit, Fit):
            raise InputError(f"method '{method}' returns no Fit, so has no plot. Choose another.")
        first, *rest = fit._result.panels()
        panels += [replace(first, title=f"{labels.name(method)}: {first.title.lower()}"), *rest]
    check_panels(len(panels), "Check 'where'.")
    return draw(panels)


KINDS = {
    "lines": lines,
    "fit": _fits,
    "zip": zips,
    "nested-loop": nested_loop,
    "heatmap": heat_map,
    "scatter": scatter,
}


def build_figure(figure: spec.Figure, source: Source, records: Sequence[Record]) -> "Figure":
    labels = Labels(source.plan.study.labels, figure.labels)
    return KINDS[figure.kind](figure, source, select(records, figure.where), labels)
