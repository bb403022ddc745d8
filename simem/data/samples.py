"""Many simulated samples of one size, in arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simem.arrays import Floats, Ints
from simem.data.lifetimes import Groups, Lifetimes


@dataclass(frozen=True)
class Samples(Sequence[Any]):
    """A row a sample, of the columns of `Lifetimes`. Indexing gives one, and slicing some."""

    time: Floats
    group: Ints
    stage2: Ints
    causes: tuple[str, ...]
    groups: Groups

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, which: Any) -> Any:
        time, group, stage2 = self.time[which], self.group[which], self.stage2[which]
        if isinstance(which, slice):
            return replace(self, time=time, group=group, stage2=stage2)
        columns = time.copy(), group.astype(np.int64), stage2.astype(np.int64), np.ones(len(time))
        return Lifetimes(*columns, self.causes, self.groups, np.arange(1, len(time) + 1))
