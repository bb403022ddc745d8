"""The figures that the page draws for any design."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from simem.report.overviews import nested_loop
from simem.report.panels import REPLICATES, Source
from simem.report.records import Labels, Record, select
from simem.report.singles import distributions, zips
from simem.study.spec import sections as spec

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The most parameters, cells, methods and zip plots that the page shows of one design.
PARAMETERS, CELLS, METHODS, ZIPS = 2, 10, 6, 24


def _evenly(records: Sequence[Record], name: str, most: int) -> list[Record]:
    levels: list[Any] = list(dict.fromkeys(record.keys[name] for record in records))
    places = np.linspace(0, len(levels) - 1, min(len(levels), most)).round().astype(int)
    kept = {levels[place] for place in places}
    return [record for record in records if record.keys[name] in kept]


def design_plots(source: Source, records: Sequence[Record]) -> Iterator[tuple[str, "Figure"]]:
    labels, plain = Labels(source.plan.study.labels), spec.Figure()
    known = [r for r in records if "bias" in r.values] or [r for r in records if "mean" in r.values]
    if not known:
        return
    known = _evenly(_evenly(select(known, {}), "method", METHODS), "parameter", PARAMETERS)

    def cells(some: Sequence[Record]) -> str:
        shown, every = (len({r.keys["cell"] for r in each}) for each in (some, records))
        return f", for {shown} of {every} cells." if shown < every else "."

    some = _evenly(known, "cell", CELLS)
    yield (
        "Distributions of the estimates: median, quartiles and middle 95 % of up to "
        f"{REPLICATES:,} replicates{cells(some)}",
        distributions(source, some, labels),
    )
    if covered := _evenly([r for r in known if "coverage" in r.values], "parameter", 1):
        some = _evenly(covered, "cell", ZIPS // len({r.keys["method"] for r in covered}))
        yield (
            "Zip plots: each interval, ranked by its estimate's distance from the true value. The "
            f"misses should start at the dashed line{cells(some)}",
            zips(plain, source, some, labels),
        )
    first = _evenly(known, "parameter", 1)
    if len({record.keys["cell"] for record in first}) > 1:
        measures = [m for m in ("bias", "rmse", "coverage") if any(m in r.values for r in first)]
        drawn = nested_loop(plain, source, first, labels, measures or ["mean"])
        yield "Nested-loop plot: the main measures across every cell.", drawn
