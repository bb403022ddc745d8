"""The generators of `keys.stream`, made several times faster.

Most of NumPy's time goes on hashing the seed, which is done here for many replicates at once.
"""

import functools
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from simem.arrays import Ints

_AT_ONCE = 512


def _powers(first: int, factor: int, exponents: Any) -> Ints:
    return np.array([first * pow(factor, int(k), 2**32) % 2**32 for k in exponents], np.uint32)


#: The constants of SeedSequence's two hashes: once a key's four words are mixed, and for the state.
_MIXING = _powers(0x43B0D7E5, 0x931E8875, range(16, 21))
_DRAWING = _powers(0x8B51F9DD, 0x58F38DED, range(9))


def states(key: int, replicates: range) -> Ints:
    """A row a replicate: `SeedSequence(key, spawn_key=(replicate,)).generate_state(4, uint64)`."""
    words = (
        np.arange(replicates.start, replicates.stop, dtype=np.uint32)[:, None] ^ _MIXING[:4]
    ) * _MIXING[1:]
    pool = np.uint32(0xCA01F9DD) * np.random.SeedSequence(key).pool - np.uint32(0x4973F715) * (
        words ^ words >> 16
    )
    words = (np.tile(pool ^ pool >> 16, 2) ^ _DRAWING[:8]) * _DRAWING[1:]
    return (words ^ words >> 16).astype("<u4").view("<u8").astype(np.uint64)


@functools.lru_cache(maxsize=64)
def _block(key: str, number: int) -> list[Ints]:
    return list(states(int(key, 16), range(number * _AT_ONCE, (number + 1) * _AT_ONCE)))


class _Hashed(ISpawnableSeedSequence):
    """It becomes the real sequence if anything more than the first state is asked of it."""

    def __init__(self, key: str, replicate: int) -> None:
        self._place = key, replicate

    @functools.cached_property
    def _real(self) -> np.random.SeedSequence:
        return np.random.SeedSequence(int(self._place[0], 16), spawn_key=self._place[1:])

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        if n_words != 4 or dtype is not np.uint64:
            return self._real.generate_state(n_words, dtype)
        key, replicate = self._place
        return _block(key, replicate // _AT_ONCE)[replicate % _AT_ONCE].copy()

    def spawn(self, n_children: int) -> Any:
        return self._real.spawn(n_children)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._real, name)

    def __reduce__(self) -> Any:
        return self._real.__reduce__()


def stream(key: str, replicate: int) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(_Hashed(key, replicate)))
