"""Start NumPy's generator on one seed after another, inside a kernel, as PCG64 seeds itself."""

import ctypes
import functools
from typing import Any, NamedTuple

import numpy as np
from numba import uint64 as u64

from simem.arrays import Ints
from simem.compiled import kernel_part

_LOW = 0xFFFFFFFF
_MULTIPLIER = 2549297995355413924, 4865540595714422341


class Streams(NamedTuple):
    """`state` is the generator's own memory: its state, then its increment, each low word first."""

    state: Ints
    spare: Ints  # whether half of a 64-bit draw is left over


def streams() -> tuple[np.random.Generator, Streams]:
    rng = np.random.Generator(np.random.PCG64(0))
    address = rng.bit_generator.ctypes.state_address
    inner = ctypes.c_void_p.from_address(address).value or 0
    state: Any = np.ctypeslib.as_array((ctypes.c_uint64 * 4).from_address(inner))
    spare: Any = np.ctypeslib.as_array((ctypes.c_int32 * 1).from_address(address + 8))
    return rng, Streams(state, spare)


@functools.cache
def usable() -> bool:
    """Whether this NumPy keeps its state where `streams` looks for it."""
    rng, found = streams()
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
def restart(own: Streams, seed: Ints) -> None:
    state = own.state
    step_high, step_low = seed[2] << u64(1) | seed[3] >> u64(63), seed[3] << u64(1) | u64(1)
    sum_low = step_low + seed[1]
    sum_high = step_high + seed[0] + u64(sum_low < step_low)
    times_high, times_low = u64(_MULTIPLIER[0]), u64(_MULTIPLIER[1])
    state[0] = sum_low * times_low + step_low
    state[1] = _high(sum_low, times_low) + sum_low * times_high + sum_high * times_low
    state[1] += step_high + u64(state[0] < step_low)
    state[2], state[3], own.spare[0] = step_low, step_high, 0
