"""What a likelihood reports, and the range of each quantity."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from simem.arrays import Ints

#: The range of a quantity, which decides the form of its Wald interval.
REAL, NON_NEGATIVE, PROBABILITY, POSITIVE = 0, 1, 2, 3


class Quantities(NamedTuple):
    """What a model reports. `coordinate` is the one that a quantity follows alone, or -1."""

    names: tuple[str, ...]
    kind: Ints
    coordinate: Ints

    @classmethod
    def of(cls, rows: Sequence[tuple[str, int, int]]) -> Self:
        names, kind, coordinate = zip(*rows) if rows else ((), (), ())
        return cls(names, np.array(kind, dtype=int), np.array(coordinate, dtype=int))
