"""Write a laid-out table as Markdown, LaTeX or CSV."""

import csv
import io
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from simem import text


@dataclass
class Grid:
    """`head` has a row for each level of heading. The first `stubs` columns hold labels."""

    caption: str
    head: list[list[str]]
    body: list[list[str]]
    stubs: int
    notes: list[str] = field(default_factory=list)

    @property
    def titles(self) -> list[str]:
        return [", ".join(filter(None, column)) for column in zip(*self.head)]


def as_markdown(grid: Grid) -> str:
    rule = [":--" if place < grid.stubs else "--:" for place in range(len(grid.titles))]
    rows = [[*map(text.markdown, row)] for row in (grid.titles, *grid.body)]
    lines = "\n".join(f"| {' | '.join(row)} |" for row in (rows[0], rule, *rows[1:]))
    caption = [f"**{text.markdown(grid.caption.strip())}**"] if grid.caption else []
    return "\n\n".join([*caption, lines, *map(text.markdown, grid.notes)]) + "\n"


def _latex(value: str) -> str:
    return (
        text.latex(value)
        .replace("†", r"$^\dagger$")
        .replace("‡", r"$^\ddagger$")
        .replace("–", "--")
    )


def _spanning(head: list[list[str]], depth: int, stubs: int) -> list[str]:
    """A heading row whose equal neighbours merge, and the rules beneath them."""
    cells, rules, place = [""] * stubs, "", stubs
    for path, run in itertools.groupby(list(zip(*head[: depth + 1]))[stubs:]):
        width = len(list(run))
        cells.append(rf"\multicolumn{{{width}}}{{c}}{{{_latex(path[-1])}}}")
        rules, place = rules + rf"\cmidrule(lr){{{place + 1}-{place + width}}}", place + width
    return [" & ".join(cells) + r" \\", rules]


def as_latex(grid: Grid) -> str:
    """A float that needs the booktabs and graphicx packages. It shrinks if it is too wide."""
    rows = [" & ".join(map(_latex, row)) + r" \\" for row in (grid.head[-1], *grid.body)]
    upper = [
        line
        for depth in range(len(grid.head) - 1)
        for line in _spanning(grid.head, depth, grid.stubs)
    ]
    notes = rf"\par\smallskip{{\footnotesize {_latex(' '.join(grid.notes))}\par}}"
    return "\n".join(
        [
            r"\begin{table}",
            r"\centering",
            rf"\caption{{{_latex(grid.caption)}}}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{'l' * grid.stubs}{'r' * (len(grid.titles) - grid.stubs)}}}",
            r"\toprule",
            *upper,
            rows[0],
            r"\midrule",
            *rows[1:],
            r"\bottomrule",
            r"\end{tabular}}",
            *[notes] * bool(grid.notes),
            "\\end{table}\n",
        ]
    )


def as_csv(rows: Iterable[Sequence[object]]) -> str:
    stream = io.StringIO()
    cells = ([None if value != value else text.csv_cell(value) for value in row] for row in rows)
    csv.writer(stream, lineterminator="\n").writerows(cells)
    return stream.getvalue()
