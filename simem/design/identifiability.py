"""Which parameters of a piecewise model a design identifies, before there are any data."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Required, Unpack

import numpy as np
from typing_extensions import TypedDict

from simem.arrays import Bools, Floats
from simem.data.causes import order_causes, parse_finding
from simem.data.lifetimes import group_label, ordered_groups
from simem.errors import InputError, listing, suggest
from simem.inference.curvature import jacobian, tangent
from simem.likelihood.counts.layout import Layout, Masking, cuts_by_cause, layout_for
from simem.options import Cuts, Labels, Positive, Probabilities, public


class DesignOptions(TypedDict, total=False):
    """See docs/identifiability.md."""

    groups: Required[Sequence[str]]
    causes: Labels
    cuts: Cuts | Mapping[str, Cuts]
    masking: Masking
    proportional: bool
    stage2: bool | Sequence[str]
    hazards: Sequence[Sequence[Positive]]
    masks: Mapping[str, Probabilities]


@dataclass(frozen=True)
class Identification:
    """`rank` of the map from the `free_parameters` to the expected counts, and what follows."""

    identified: bool
    rank: int
    free_parameters: int
    parameters: dict[str, bool]
    repairs: list[str]
    message: str

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        width = max(map(len, self.parameters))
        rows = (
            f"{name:<{width}}  {'' if ok else 'NOT '}identified"
            for name, ok in self.parameters.items()
        )
        return "\n".join([textwrap.fill(self.message, 92), "", *rows])


def expected_counts(layout: Layout, theta: Floats, inspected: Bools) -> Floats:
    """Per unit of exposure: each finding of stage one, and each cause in the inspected groups."""
    rates = layout.rates(theta)
    return np.append(rates.sum(axis=2), rates[:, layout.masks.holds & inspected[:, None]])


def _point(layout: Layout, options: Mapping[str, Any]) -> Floats:
    """The assumed values, and arbitrary ones elsewhere: these give the rank that almost all do."""
    masks, block = layout.masks, layout.space.block + 1
    theta = np.random.default_rng(0).uniform(0.5, 1.5, layout.size)
    if layout.symmetric:
        theta[masks.first :] = theta[masks.first + masks.group] / (
            2 * masks.holds.sum(axis=0).max()
        )
    else:
        theta[masks.first :] /= np.bincount(block, theta)[block[masks.first :]]
    labels = [group_label(masks.causes, members) for members in masks.groups]
    for label, values in options.get("masks", {}).items():
        members = [masks.causes.index(m) if m in masks.causes else -1 for m in parse_finding(label)]
        if (
            len(members) < 2
            or tuple(sorted(members)) not in masks.groups
            or len(values) != len(members)
        ):
            raise InputError(
                f"masks: give '{label}' a value a member. "
                f"{suggest(label, labels[len(masks.causes) :])}"
            )
        if layout.symmetric and len(set(values)) > 1:
            raise InputError(f"masks: symmetric masking needs equal values for '{label}'.")
        theta[masks.index[:, masks.groups.index(tuple(sorted(members))), members]] = values
    alone = 1 - masks.table(theta)[:, len(masks.causes) :].sum(axis=1)
    if alone.min() < -1e-12:
        raise InputError(
            "masks: a cause's probabilities exceed 1. Give every group, with lower values."
        )
    theta[masks.index[:, range(len(masks.causes)), range(len(masks.causes))]] = alone.clip(0)
    if "hazards" in options:
        rows = options["hazards"]
        if [len(row) for row in rows] != [len(own) + 1 for own in layout.cuts]:
            raise InputError("hazards: give a row for each cause, with a value for each interval.")
        values = np.concatenate(rows) / np.concatenate(rows).max()
        if layout.proportional:
            table = values.reshape(len(rows), -1)
            values = np.append(table.sum(axis=0), table.sum(axis=1) / table.sum())
        theta[: masks.first] = values
    return theta


def _rank(layout: Layout, options: Mapping[str, Any], inspected: Bools) -> tuple[int, Bools]:
    """The rank, and which quantities stay fixed along the directions that the counts miss."""
    theta = _point(layout, options)
    scale, unbounded = np.where(layout.is_rate, theta, 1), np.full(len(theta), -np.inf)
    basis = tangent(layout.constraints, np.ones(len(theta), dtype=bool), scale)

    def slopes(function: Any) -> Floats:
        # The map is linear in each coordinate, so a wide central difference is exact.
        rows = jacobian(function, theta, 1e4 * scale, unbounded) @ basis
        return rows / np.abs(rows).max(axis=1, keepdims=True).clip(1e-12)

    matrix = slopes(lambda x: expected_counts(layout, x, inspected))
    _, values, vectors = np.linalg.svd(np.linalg.qr(matrix, mode="r"))
    rank = int((values > 1e-9 * values[0]).sum())
    return rank, np.abs(slopes(layout.report) @ vectors[rank:].T).max(axis=1, initial=0) < 1e-6


@public
def identify(**options: Unpack[DesignOptions]) -> Identification:
    """Say which parameters of a piecewise model a design can decide.

    A parameter is identified, locally, if no direction that leaves the expected counts unchanged
    moves it. See Michaud (2005), section 6.2.

    Returns:
        The verdict, which prints itself and has `to_dict()`.

    Examples:
        >>> simem.identify(groups=["1|2"], cuts=[5, 10], proportional=True).to_dict()["identified"]
        False
    """
    found = [parse_finding(label) for label in options["groups"]]
    if not found or any(len(members) < 2 for members in found):
        raise InputError("groups: each must join two or more causes, such as 1|2.")
    causes = order_causes(
        {label for members in found for label in members}, options.get("causes", ())
    )
    index = {cause.casefold(): j for j, cause in enumerate(causes)}

    def members(labels: Sequence[str]) -> tuple[int, ...]:
        return tuple(sorted(index.get(label.casefold(), -1) for label in labels))

    groups = ordered_groups(len(causes), [members(labels) for labels in found])
    stage2 = options.get("stage2", False)
    chosen = (
        groups * stage2 if isinstance(stage2, bool) else [members(parse_finding(g)) for g in stage2]
    )
    if not set(chosen) <= set(groups):
        raise InputError(f"stage2: name only groups of the design: {listing(options['groups'])}.")
    inspected = np.array([group in chosen for group in groups])
    cuts, masking = cuts_by_cause(options.get("cuts", ()), causes), options.get("masking", "free")
    layout = layout_for(causes, groups, cuts, masking, options.get("proportional", False))
    rank, fixed = _rank(layout, options, inspected)
    assumes = "hazards" in options or "masks" in options
    where = "at the assumed values" if assumes else "at almost all values"
    counts = f"the expected counts have rank {rank} for {layout.free} free parameters"
    repairs, message = [], f"Every parameter is identified {where}: {counts}."
    if rank < layout.free:
        symmetric = layout_for(causes, groups, cuts, "symmetric", layout.proportional)
        assumed = {key: options[key] for key in ("hazards",) if key in options}
        if not layout.symmetric and _rank(symmetric, assumed, inspected)[0] == symmetric.free:
            repairs.append("symmetric masking")
        if _rank(layout, options, np.ones(len(groups), dtype=bool))[0] == layout.free:
            repairs.append("stage-two data for every group")
        message = f"The model is not identified{f' {where}' * assumes}: {counts}."
        message += f" It would be with {' or with '.join(repairs)}." if repairs else ""
    parameters = dict(zip(layout.quantities.names, fixed.tolist()))
    return Identification(rank == layout.free, rank, layout.free, parameters, repairs, message)
