"""The M step of probabilities that sum to one in blocks."""

from simem.arrays import Floats
from simem.compiled import kernel_part
from simem.optimise.step import Space


@kernel_part
def normalise(space: Space, theta: Floats, counts: Floats) -> None:
    """Turn counts into probabilities in place, and keep what is frozen. A block is adjacent."""
    first, size = 0, len(theta)
    while first < size:
        last, total, room = first, 0.0, 1.0
        while last < size and space.block[last] == space.block[first]:
            if space.frozen[last]:
                room -= theta[last]
            else:
                total += counts[last]
            last += 1
        for p in range(first, last):
            if space.frozen[p] or (space.block[p] >= 0 and not total > 0.0):
                counts[p] = theta[p]
            elif space.block[p] >= 0:
                counts[p] = counts[p] / total * max(room, 0.0)
        first = last
