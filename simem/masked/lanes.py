"""Plain EM for many samples at once.

One EM iteration is a short chain of dependent divisions, so alone it leaves the processor
waiting. Here the samples lie along the innermost axis, one to a SIMD lane. A finished lane takes
the next sample, and at the end the last lanes close ranks. Every lane does the same arithmetic,
so a result does not depend on its lane or its batch.
"""

from typing import NamedTuple

import numpy as np

from simem.arrays import Bools, Floats, Ints
from simem.compiled import kernel, kernel_part

LANES = 64
#: Values below this become zero, since arithmetic on denormal numbers is many times slower.
NEGLIGIBLE = 1e-100


class Terms(NamedTuple):
    """The structure that the samples share. See `product.Counts`."""

    offsets: Ints
    left: Ints
    right: Ints
    runs: Ints  # the first and past-the-last coordinate of each block
    frozen: Bools


@kernel_part
def _iterate(terms: Terms, state: Floats, size: int, lanes: int) -> None:
    """One iteration. The rows of `state` are laid out in `plain_em`."""
    known, factor, weight, unresolved = size, 2 * size, 3 * size, 4 * size
    counts = unresolved + len(terms.offsets) - 1
    total, distance = state[counts + size], state[counts + size + 1]
    for p in range(size):
        target, source = state[counts + p], state[known + p]
        for i in range(lanes):
            target[i] = source[i]
    for o in range(len(terms.offsets) - 1):
        first, last = terms.offsets[o], terms.offsets[o + 1] - 1
        a, b = state[terms.left[first]], state[terms.right[first]]
        for i in range(lanes):
            total[i] = a[i] * b[i]
        for t in range(first + 1, last):
            a, b = state[terms.left[t]], state[terms.right[t]]
            for i in range(lanes):
                total[i] += a[i] * b[i]
        a, b, failures = state[terms.left[last]], state[terms.right[last]], state[unresolved + o]
        for i in range(lanes):
            total[i] = failures[i] / (total[i] + a[i] * b[i] + 1e-280)
        for t in range(first, last + 1):
            a, b = state[terms.left[t]], state[terms.right[t]]
            for_a, for_b = state[counts + terms.left[t]], state[counts + terms.right[t]]
            for i in range(lanes):
                share = a[i] * b[i] * total[i]
                for_a[i] += share
                for_b[i] += share
    for run in range(len(terms.runs)):
        first, last = terms.runs[run, 0], terms.runs[run, 1] - 1
        source = state[counts + first]
        for p in range(first + 1, last):
            a = state[counts + p]
            for i in range(lanes):
                total[i] = source[i] + a[i]
            source = total
        a, target = state[counts + last], state[factor + first]
        for i in range(lanes):
            target[i] = 1.0 / (source[i] + a[i])
    for i in range(lanes):
        distance[i] = 0.0
    run = 0
    for p in range(size):
        run += run < len(terms.runs) and p >= terms.runs[run, 1]
        if terms.frozen[p]:
            continue
        inside = run < len(terms.runs) and p >= terms.runs[run, 0]
        a, b = state[counts + p], state[factor + (terms.runs[run, 0] if inside else p)]
        theta, scale = state[p], state[weight + p]
        for i in range(lanes):
            value = a[i] * b[i]
            value = 0.0 if value < NEGLIGIBLE else value
            value = value if value == value else theta[i]  # a block with no counts stays put
            change = (value - theta[i]) * scale[i]
            distance[i] += change * change
            theta[i] = value


@kernel
def plain_em(terms: Terms, samples: Floats, tolerance: float, cap: int, ends: Ints) -> None:
    """Iterate until the weighted Euclidean change is within `tolerance`, or `cap` times.

    A row of `samples` holds four runs with an entry a coordinate: the start, which the estimate
    replaces; the known counts; one over the exposure; the weight in the change. The unresolved
    counts follow. `ends` gets the iterations made, and 1 if the iteration converged.
    """
    size, width = len(terms.frozen), samples.shape[1]
    state = np.zeros((width + size + 2, LANES + 8))
    distance = state[width + size + 1]
    owner, entered = np.zeros(LANES, np.int64), np.zeros(LANES, np.int64)
    lanes = waiting = clock = 0
    while True:
        while lanes < LANES and waiting < len(samples):
            for row in range(width):
                state[row, lanes] = samples[waiting, row]
            owner[lanes], entered[lanes] = waiting, clock
            lanes, waiting = lanes + 1, waiting + 1
        if lanes == 0:
            return
        deadline = clock + cap
        for i in range(lanes):
            deadline = min(deadline, entered[i] + cap)
        finished = 0
        while finished == 0 and clock < deadline:
            _iterate(terms, state, size, lanes)
            clock += 1
            for i in range(lanes):
                finished += distance[i] <= tolerance * tolerance
        for i in range(lanes - 1, -1, -1):
            converged = distance[i] <= tolerance * tolerance
            if converged or clock - entered[i] >= cap:
                for p in range(size):
                    samples[owner[i], p] = state[p, i]
                ends[owner[i], 0], ends[owner[i], 1] = clock - entered[i], converged
                lanes -= 1
                for row in range(width):
                    state[row, i] = state[row, lanes]
                owner[i], entered[i] = owner[lanes], entered[lanes]
