"""Show a fit in a terminal, a notebook or JSON."""

import html
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from simem.errors import listing
from simem.text import plain

if TYPE_CHECKING:
    from simem.inference.fit import Fit

MOST_ROWS = 200
_IN_HEADING = {"units", "free_parameters", "aic", "bic", "se", "interval", "level"}


def jsonable(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [jsonable(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def show(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, Mapping):
        return "; ".join(f"{plain(key)}: {show(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(show, value)) or "none"
    return f"{value:.6g}" if isinstance(value, float) else plain(value)


def grid(records: Sequence[Mapping[str, Any]]) -> str:
    """Records as aligned columns: text to the left, numbers to the right."""
    if not records:
        return "(no rows)"
    rows = [[plain(key) for key in records[0]], *([*map(show, r.values())] for r in records)]
    widths = [max(map(len, column)) for column in zip(*rows)]
    sides = ["<" if isinstance(value, str | list) else ">" for value in records[0].values()]
    return "\n".join(
        "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, sides, widths)).rstrip()
        for row in rows
    )


def reading(data: Mapping[str, Any]) -> str:
    """What was read, in one line."""
    roles = [f"{role} = '{name}'" for role, name in data["columns"].items()]
    parts = [", ".join(roles) + " (times in days)" * data["in_days"]]
    for title, key in (("terms or groups from", "covariates"), ("unused", "unused")):
        parts += [f"{title} {listing(map(repr, data[key]), 20)}"] * bool(data[key])
    failures = f"{data['failures']:,.10g} failures"
    if len(data["failures_by_cause"]) > 1 or ("cause" in data["columns"] and data["masked"]):
        kinds = [f"{count:,.10g} of {cause}" for cause, count in data["failures_by_cause"].items()]
        failures += f" ({listing(kinds, 12)}, {data['masked']:,.10g} masked)"
    counts = [f"{data['units']:,.10g} units: {failures}", f"{data['censored']:,.10g} censored"]
    for title, key in (
        ("resolved at stage two", "resolved"),
        ("entered late", "late_entry"),
        ("failed in an interval", "interval_censored"),
    ):
        counts += [f"{data[key]:,.10g} {title}"] * bool(data[key])
    return plain(f"Read {'; '.join(parts)}; {', '.join(counts)}.")


def _heading(fit: "Fit") -> list[str]:
    details = fit.details
    first = f"{fit.model} fit to {details['units']:,.10g} units"
    if fit.iterations or not fit.converged:
        state = "converged" if fit.converged else "NOT converged"
        first += f", {state} after {fit.iterations:,} iteration{'s' * (fit.iterations != 1)}"
    lines = [first, reading(fit.data)]
    if fit.loglik is not None:
        criteria = [f"{key.upper()} {details[key]:.2f}" for key in ("aic", "bic") if key in details]
        lines.append(", ".join([f"log-likelihood {fit.loglik:.4f}", *criteria]))
    if details["se"] != "none" or details["interval"] != "wald":
        level = f"{100 * details['level']:g} %"
        lines.append(f"standard errors: {details['se']}; {level} intervals: {details['interval']}")
    rest = {key: value for key, value in details.items() if key not in _IN_HEADING}
    return lines + [f"{key}: {show(value)}" for key, value in rest.items() if not _is_table(value)]


def _is_table(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], Mapping)


def _tables(fit: "Fit") -> list[tuple[str, list[Any]]]:
    names, *columns = fit._estimates
    records = [
        dict(zip(("parameter", "estimate", "se", "lower", "upper"), row))
        for row in zip(names[: 5 * MOST_ROWS], *(c[: 5 * MOST_ROWS].tolist() for c in columns))
    ]
    title = ""
    if len(names) > len(records):
        records = records[:MOST_ROWS]
        title = f"The first {MOST_ROWS} of {len(names):,} estimates; summary() and --out give all"
    tables = [(title, records)]
    tables += [(key.capitalize(), value) for key, value in fit.details.items() if _is_table(value)]
    ranges = fit.diagnosis.ranges.items()
    if ranges:
        rows = [
            {"parameter": name, "from": float(f"{low:.4g}"), "to": float(f"{high:.4g}")}
            for name, (low, high) in ranges
        ]
        tables.append(("Equally likely along the ridge", rows))
    return tables


def as_text(fit: "Fit", notes: bool = True) -> str:
    blocks = ["\n".join(_heading(fit))]
    blocks += [f"{title}\n{grid(records)}".lstrip("\n") for title, records in _tables(fit)]
    paragraphs = (fit.diagnosis.message, *(f"Note: {note}" for note in fit.notes if notes))
    blocks += [textwrap.fill(plain(text), 92, break_on_hyphens=False) for text in paragraphs]
    return "\n\n".join(blocks)


def as_html(fit: "Fit") -> str:
    def cells(tag: str, values: Any) -> str:
        return "".join(f"<{tag}>{html.escape(show(value))}</{tag}>" for value in values)

    parts = ["<p>" + "<br>".join(map(html.escape, _heading(fit))) + "</p>"]
    for title, records in _tables(fit):
        rows = [cells("th", records[0])] if records else []
        rows += [cells("td", record.values()) for record in records]
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        parts.append(f"<table>{cells('caption', [title])}{body}</table>")
    return "\n".join([*parts, cells("p", (fit.diagnosis.message, *fit.notes))])
