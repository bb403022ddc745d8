"""Write all of a study's artifacts from its summary."""

import warnings

from simem.errors import InputError, at
from simem.report.comparison import compare, comparison_markdown
from simem.report.figures import build_figure
from simem.report.formats import as_csv, as_latex, as_markdown
from simem.report.page import build_page
from simem.report.records import Labels, read_published
from simem.report.results import Results
from simem.report.tables import build_table
from simem.results.plotting import render
from simem.study.store.shards import write_atomic


def write_artifacts(results: Results) -> None:
    out, plan, records, study = results.path, results._plan, results._records, results._plan.study
    quoted = [record for entry in study.published for record in read_published(plan, entry)]
    files: dict[str, str | bytes] = {}
    grids, pictures = [], []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|constrained_layout")
        try:
            for name, table in study.tables.items():
                with at(f"tables.{name}"):
                    grid, numbers = build_table(
                        table, records, quoted, Labels(study.labels, table.labels)
                    )
                grid.caption = grid.caption or name
                grids.append(grid)
                files |= {
                    f"tables/{name}.md": as_markdown(grid),
                    f"tables/{name}.tex": as_latex(grid),
                    f"tables/{name}.csv": as_csv(numbers),
                }
            for name, figure in study.figures.items():
                with at(f"figures.{name}"):
                    drawn = build_figure(figure, results._source(), records)
                pictures.append((figure.caption or name, render(drawn, "png")))
                files[f"figures/{name}.png"] = pictures[-1][1]
                files |= {f"figures/{name}.{kind}": render(drawn, kind) for kind in ("svg", "pdf")}
        except InputError as error:
            raise InputError(f"{error} The fits are kept, so the next run only redraws.") from None
        found = compare(plan, records)
        files["comparison.md"] = comparison_markdown(plan, found)
        files["report.html"] = build_page(results, grids, pictures, found)
    for name, content in files.items():
        write_atomic(out / name, content.encode() if isinstance(content, str) else content)
