"""Tables and figures that are asked for from Python, with defaults for what is left out."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from simem.options import validate
from simem.report.checks import check_figure, check_table
from simem.report.figures import build_figure
from simem.report.formats import Grid
from simem.report.panels import Source
from simem.report.records import Labels, Record, read_published, select, varying
from simem.report.tables import build_table
from simem.study.spec import sections as spec
from simem.study.spec.plan import Plan

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _apart(plan: Plan, chosen: Sequence[Record], used: Sequence[str]) -> list[str]:
    """What else sets the chosen records apart."""
    rest = [n for n in ("parameter", "method") if len({r.keys[n] for r in chosen}) > 1]
    return [name for name in (*varying(plan, chosen), *rest) if name not in used]


def default_table(plan: Plan, records: Sequence[Record], given: Mapping[str, Any]) -> spec.Table:
    table = validate(spec.Table, given)
    check_table(plan, table)
    chosen = select(records, table.where)
    if "columns" not in given:
        free = ["method", *["measure"] * ("show" not in given)]
        table.columns = [name for name in free if name not in given.get("rows", ())]
    if "measure" in table.columns and not any("bias" in r.values for r in chosen):
        table.where = {"measure": ["mean", "sd", "rejection_rate"], **table.where}
    if "rows" not in given:
        table.rows = _apart(plan, chosen, table.columns) or ["parameter"]
    return table


def table_of(plan: Plan, records: Sequence[Record], given: Mapping[str, Any]) -> tuple[Grid, Any]:
    table = default_table(plan, records, given)
    entries = (
        plan.study.published if "source" in (*table.rows, *table.columns, *table.where) else ()
    )
    quoted = [record for entry in entries for record in read_published(plan, entry)]
    return build_table(table, records, quoted, Labels(plan.study.labels, table.labels))


def figure_of(source: Source, records: Sequence[Record], given: Mapping[str, Any]) -> "Figure":
    figure = validate(spec.Figure, given)
    check_figure(source.plan, figure)
    chosen = select(records, figure.where)
    if "y" not in given and any("bias" in r.values for r in chosen) and figure.kind != "scatter":
        figure.y = "bias"
    if figure.kind == "lines":
        if "x" not in given:
            free = _apart(source.plan, chosen, [*figure.series, *figure.panels, "parameter"])
            figure.x = free[0] if free else "method"
        if "series" not in given and "method" not in (figure.x, *figure.panels):
            figure.series = ["method"]
        if "panels" not in given:
            for name in _apart(source.plan, chosen, [figure.x, *figure.series]):
                used = [figure.x, *figure.series, *figure.panels]
                before, after = (len({r.key(n) for r in chosen}) for n in (used, [*used, name]))
                figure.panels = [*figure.panels, *[name] * (after > before)]
    return build_figure(figure, source, records)
