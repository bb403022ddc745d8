"""Start NumPy's generator on one replicate's stream after another, inside a kernel.

These are the steps of `SeedSequence(key, spawn_key=(replicate,))` and of seeding PCG64 (O'Neill
2014). All but the last word of the entropy is the same for every replicate, and NumPy mixes that.
"""

import ctypes
import functools
from typing import Any, NamedTuple

import numpy as np
from numba import uint64 as u64

from simem.arrays import Ints
from simem.compiled import kernel_part

_LOW = 0xFFFFFFFF
_MULTIPLIER = 2549297995355413924, 4865540595714422341
#: The hash's constant once the key's four words have been mixed.
_AFTER_KEY = 0x43B0D7E5 * 0x931E8875**16 % 2**32


class Streams(NamedTuple):
    """`state` is the generator's own memory: its state, then its increment, each low word first."""

    pool: Ints
    state: Ints
    spare: Ints  # whether half of a 64-bit draw is left over


def streams(key: int) -> tuple[np.random.Generator, Streams]:
    rng = np.random.Generator(np.random.PCG64(0))
    address = rng.bit_generator.ctypes.state_address
    inner = ctypes.c_void_p.from_address(address).value or 0
    state: Any = np.ctypeslib.as_array((ctypes.c_uint64 * 4).from_address(inner))
    spare: Any = np.ctypeslib.as_array((ctypes.c_int32 * 1).from_address(address + 8))
    return rng, Streams(np.random.SeedSequence(key).pool.astype(np.uint64), state, spare)


@functools.cache
def usable() -> bool:
    """Whether this NumPy keeps its state where `streams` looks for it."""
    rng, found = streams(0)
    own, words = rng.bit_generator.state["state"], found.state.tolist()
    placed = [own["state"], own["inc"]] == [words[k] | words[k + 1] << 64 for k in (0, 2)]
    rng.integers(5, dtype=np.uint32)
    return placed and found.spare[0] == rng.bit_generator.state["has_uint32"] == 1


@kernel_part
def _high(a: Any, b: Any) -> Any:
    """The upper half of a 128-bit product."""
    low, half = u64(_LOW), u64(32)
    middle = (a >> half) * (b & low) + ((a & low) * (b & low) >> half)
    other = (a & low) * (b >> half) + (middle & low)
    return (a >> half) * (b >> half) + (middle >> half) + (other >> half)


@kernel_part
def restart(own: Streams, replicate: int) -> None:
    low, half, state = u64(_LOW), u64(16), own.state
    mixing, drawing = u64(_AFTER_KEY), u64(0x8B51F9DD)
    for k in range(8):
        mixing = u64(_AFTER_KEY) if k == 4 else mixing
        value = u64(replicate) ^ mixing
        mixing = mixing * u64(0x931E8875) & low
        value = value * mixing & low
        value = u64(0xCA01F9DD) * own.pool[k % 4] - u64(0x4973F715) * (value ^ value >> half) & low
        value = value ^ value >> half ^ drawing
        drawing = drawing * u64(0x58F38DED) & low
        value = value * drawing & low
        value ^= value >> half
        state[k // 2] = state[k // 2] | value << u64(32) if k % 2 else value
    step_high, step_low = state[2] << u64(1) | state[3] >> u64(63), state[3] << u64(1) | u64(1)
    sum_low = step_low + state[1]
    sum_high = step_high + state[0] + u64(sum_low < step_low)
    times_high, times_low = u64(_MULTIPLIER[0]), u64(_MULTIPLIER[1])
    state[0] = sum_low * times_low + step_low
    state[1] = _high(sum_low, times_low) + sum_low * times_high + sum_high * times_low
    state[1] += step_high + u64(state[0] < step_low)
    state[2], state[3], own.spare[0] = step_low, step_high, 0
