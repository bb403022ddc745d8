"""Work out which units failed, and what the two stages found."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from simem.arrays import Bools
from simem.data import causes as labels
from simem.data.headers import header_key
from simem.data.lifetimes import CENSORED, UNRESOLVED, Lifetimes, ordered_groups
from simem.data.table import Table
from simem.data.values import flags
from simem.errors import InputError, listing


def first_stage(
    table: Table, roles: Mapping[str, int], used: set[int], wanted: bool
) -> tuple[labels.Findings | None, int]:
    if "cause" in roles:
        if wanted:
            return labels.read_findings(table, roles["cause"]), roles["cause"]
        # Only censoring matters here, so any spelling of a group will do.
        codes, texts = table.levels(roles["cause"])
        levels = []
        for text in texts:
            try:
                levels.append(labels.parse_finding(text))
            except InputError:
                if "event" not in roles and text.startswith("-"):
                    return labels.read_findings(table, roles["cause"]), roles["cause"]
                levels.append(labels.ANY)
        return labels.Findings(codes, levels), roles["cause"]
    indicators = {
        match[1]: index
        for index, name in enumerate(table.names)
        if (match := re.fullmatch(r"x([1-9]\d*)", header_key(name))) and index not in used
    }
    if len(indicators) > 1 and (wanted or "event" not in roles):
        return labels.read_indicators(table, indicators), min(indicators.values())
    return None, roles["time"]


def which_failed(
    table: Table,
    roles: Mapping[str, int],
    findings: labels.Findings | None,
    column: int,
    blank_cause: str | None,
) -> Bools:
    if findings is None:
        if "event" not in roles:
            raise InputError(
                f"There is no 'event' or 'cause' column among: {listing(table.names, 12)}. Add "
                "'event', with 1 for failed and 0 for censored, or use --column event=NAME."
            )
        return flags(table, roles["event"], event=True)
    blank, censored = findings.equal(labels.BLANK), findings.equal(labels.NO_FAILURE)
    if "event" in roles:
        failed = flags(table, roles["event"], event=True)
        problem = "the event says failed but the cause says censored. Write ? if it is unknown."
        table.refuse(failed & censored, column, problem)
        if "cause" in roles:
            named = ~(blank | censored | findings.equal(labels.ANY))
            problem = "the event says censored but a cause is given. Correct one of the two."
            table.refuse(~failed & named, column, problem)
        return failed
    if blank_cause is None:
        problem = (
            "the cause is blank and there is no 'event' column, so the unit may be censored or "
            "may have failed of an unknown cause. Say which with --blank-cause censored or "
            "--blank-cause unknown."
        )
        table.refuse(blank, column, problem)
    return ~censored & ~(blank & (blank_cause == "censored"))


def with_causes(
    lifetimes: Lifetimes,
    table: Table,
    roles: Mapping[str, int],
    first: labels.Findings,
    declared: Sequence[str],
) -> Lifetimes:
    failed, special = lifetimes.failed, (labels.BLANK, labels.NO_FAILURE, labels.ANY)
    second = labels.read_findings(table, roles["stage2"]) if "stage2" in roles else None
    seen = [first.levels[code] for code in np.bincount(first.codes[failed]).nonzero()[0]]
    named = {
        label
        for level in (*seen, *(second.levels if second else ()))
        if level not in special
        for label in level
    }
    causes = labels.order_causes(named, declared)
    if declared and len(causes) > len(labels.order_causes((), declared)):
        others = set(causes) - set(labels.order_causes((), declared))
        raise InputError(f"The data name causes that --causes lacks: {listing(sorted(others))}.")
    if len(causes) < 2 and any(level in special for level in seen):
        raise InputError(
            "Some failures have an unknown cause, but the data name fewer than two causes. "
            "List all the possible causes with --causes, such as --causes 1,2."
        )
    causes = causes or ("1",)
    index = {cause.casefold(): place for place, cause in enumerate(causes)}

    def members(level: tuple[str, ...]) -> tuple[int, ...]:
        if level in special:
            return tuple(range(len(causes)))
        return tuple(sorted({index.get(label.casefold(), 0) for label in level}))

    groups = ordered_groups(len(causes), [members(level) for level in seen])
    if len(groups) - len(causes) > labels.MAX_GROUPS:
        raise labels.too_many(len(groups) - len(causes), "masking groups", labels.MAX_GROUPS)
    place = {group: number for number, group in enumerate(groups)}
    group = np.array([place.get(members(level), CENSORED) for level in first.levels])[first.codes]
    group = np.where(failed, group, CENSORED)
    stage2 = lifetimes.stage2
    if second:
        column = roles["stage2"]
        several = np.array([len(level) > 1 for level in second.levels])[second.codes]
        table.refuse(several, column, "stage two must name one cause. Otherwise leave it blank.")
        found = [UNRESOLVED if level in special else members(level)[0] for level in second.levels]
        stage2 = np.array(found)[second.codes]
        given = stage2 != UNRESOLVED
        table.refuse(given & ~failed, column, "a censored unit has no cause. Leave it blank.")
        holds = np.array([[cause in g for cause in range(len(causes))] for g in groups])
        problem = "the stage-two cause is outside the stage-one group. Correct one of the two."
        table.refuse(given & ~holds[group, stage2], column, problem)
        stage2 = np.where(group >= len(causes), stage2, UNRESOLVED)
    notes = lifetimes.notes
    if merged := sorted(named - set(causes)):
        notes = (*notes, f"Labels that differ only in case were merged: {listing(merged)}.")
    bare = [re.sub(r"[\W_]", "", cause.casefold()) for cause in causes]
    if alike := [repr(cause) for cause, key in zip(causes, bare) if bare.count(key) > 1]:
        notes = (*notes, f"These look alike but were read as different causes: {listing(alike)}.")
    return replace(lifetimes, group=group, stage2=stage2, causes=causes, groups=groups, notes=notes)
