"""Parameter names that are written only when read, since a curve may have a million steps."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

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

    def column(self) -> Any:
        """All the names. Arrow writes a million several times faster than Python does."""
        if len(self) < 10_000:
            return list(self)
        import pyarrow as pa
        import pyarrow.compute as pc

        parts = [np.array(self.head, dtype=object)]
        for prefix, times in self.runs:
            texts = pc.binary_join_element_wise(prefix, pa.array(times).cast(pa.string()), "]", "")
            parts.append(names := texts.to_numpy(zero_copy_only=False))
            odd = (times < 1e-4) | (times >= 1e9)  # the two write exponents differently
            names[odd] = list(StepNames((), [(prefix, times[odd])]))
        return np.concatenate(parts)
