"""What has gone wrong among a method's stored fits."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from simem.study.measures.gaps import GAPS, gaps, offered
from simem.study.store import shards
from simem.study.store.blocks import blocks_of, rows_of, text_codes
from simem.study.store.rewrite import runs
from simem.study.store.shards import Shard

#: Messages often differ only in a number, so past this many kinds the rest are counted together.
MOST_KINDS = 50


class Problem(NamedTuple):
    """`status` is a fit's, or else `warning`, `incomplete` or `damaged`."""

    status: str
    message: str
    fits: int
    first: int


class _Tally:
    def __init__(self) -> None:
        self.counts, self.firsts = Counter[tuple[str, str]](), dict[tuple[str, str], int]()
        self.incomplete = 0

    def note(self, status: str, message: str, first: int, fits: int = 1) -> None:
        known = (status, message) in self.counts or len(self.counts) < MOST_KINDS
        kind = status, message if known else "(other messages)"
        self.counts[kind] += fits
        self.firsts.setdefault(kind, first)

    def failures(self, group: list[Shard], span: range) -> None:
        reached = 0
        for table in rows_of(group, span, ["replicate", "status", "message", "warning"]):
            codes, levels = text_codes(table["status"])
            troubled = (np.array(levels) != "ok")[codes] | table["warning"].is_valid().to_numpy()
            for replicate, status, message, warning in zip(
                *table.filter(troubled).to_pydict().values()
            ):
                if replicate >= reached:
                    reached, status = replicate + 1, "warning" if status == "ok" else status
                    self.note(status, message or warning or "", replicate)


def problems(out: Path, unit: str, replicates: int) -> tuple[list[Problem], int]:
    """Each kind of trouble, the commonest first, and how many fits are ok but lack a number."""
    for _ in range(5):
        try:
            return _problems(out, unit, replicates)
        except FileNotFoundError:  # a run in progress has just merged some shards
            continue
    return [], 0


def _problems(out: Path, unit: str, replicates: int) -> tuple[list[Problem], int]:
    tally, sound = _Tally(), []
    for shard in shards.shards(out, unit):
        if shard.is_sound():
            sound.append(shard)
        else:
            tally.note("damaged", shard.path.name, shard.start, shard.stop - shard.start)
    spans = [(g, range(g[0].start, min(max(s.stop for s in g), replicates))) for g in runs(sound)]
    given = offered(block for group, span in spans for block in blocks_of(group, span))
    for group, span in spans:
        tally.failures(group, span)
        first = span.start
        for block in blocks_of(group, span):
            lacking = np.zeros(len(block.status), dtype=bool)
            for name, kind, fits in gaps(block, given):
                if fits.any():
                    message, lacking = f"{GAPS[kind]} of {name}", lacking | fits
                    tally.note("incomplete", message, first + int(fits.argmax()), int(fits.sum()))
            first, tally.incomplete = first + len(lacking), tally.incomplete + int(lacking.sum())
    found = [
        Problem(*kind, count, tally.firsts[kind]) for kind, count in tally.counts.most_common()
    ]
    return sorted(found, key=lambda problem: problem.status == "incomplete"), tally.incomplete
