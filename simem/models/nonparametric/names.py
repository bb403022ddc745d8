"""Parameter names that are written only when read, since a curve may have a million steps."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from simem.arrays import Floats
from simem.text import number_label


class StepNames(Sequence[str]):
    """`head`, then `PREFIX` + time + `]` for each run of times."""

    def __init__(self, head: Sequence[str], runs: Sequence[tuple[str, Floats]]) -> None:
        self.head, self.runs = head, runs

    def __len__(self) -> int:
        return len(self.head) + sum(len(times) for _, times in self.runs)

    def __iter__(self) -> Iterator[str]:
        yield from self.head
        for prefix, times in self.runs:
            yield from (f"{prefix}{number_label(time)}]" for time in times)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return list(itertools.islice(self, *index.indices(len(self))))
        return next(itertools.islice(self, range(len(self))[index], None))
