"""The kinds of row among masked causes: censored, each group unresolved, each group resolved."""

import functools

import numpy as np

from simem.arrays import Floats, Ints
from simem.data.lifetimes import Lifetimes
from simem.likelihood.counts.masks import Masks


@functools.lru_cache(maxsize=16)
def slots_of(masks: Masks) -> tuple[Ints, Ints]:
    """Each cause's probability's coordinate, by period, kind and cause; and `alone`."""
    periods, groups, causes = masks.index.shape
    members = len(masks.cause) // periods
    one = np.arange(causes) == masks.cause[:members, None]
    resolved = np.where(one, masks.index[:, masks.group[:members]], -1)
    slots = np.concatenate([np.full((periods, 1, causes), -1), masks.index, resolved], axis=1)
    return slots, np.where(slots[0] >= 0, 1 + groups + slots[0] - masks.first, -1)


def kinds_of(data: Lifetimes, masks: Masks) -> Ints:
    inspected = masks.index[0, data.group, data.stage2] - masks.first + len(data.groups)
    return 1 + np.where(data.stage2 >= 0, inspected, data.group)


def found_in_groups(data: Lifetimes) -> Floats:
    return np.bincount(data.group + 1, data.count, len(data.groups) + 1)[1:]
