"""The M step for right-censored rows without covariates: each part fitted to weighted log times."""

import math

from simem.arrays import Bools, Floats, Ints
from simem.compiled import kernel, kernel_part
from simem.families.curves import CODES, density, standard
from simem.optimise.blocks import normalise
from simem.optimise.step import Space

EXTREME_VALUE = CODES["weibull"]
#: A part that never fails is placed this many spreads past the last time.
FAR = 40.0


@kernel_part
def _extreme_value(
    x: Floats, risk: Floats, total: float, mean: float, shape: float, most: float
) -> tuple[float, float]:
    """Solve for the Weibull shape with the scale profiled out. `most` = 0 keeps the shape."""
    top = -math.inf
    for i in range(len(x)):
        top = max(top, x[i] if risk[i] > 0.0 else -math.inf)
    low, high = 0.0, math.inf
    for _ in range(200):
        s0 = s1 = s2 = 0.0
        for i in range(len(x)):
            gap = min(x[i] - top, 0.0)
            term = risk[i] * math.exp(shape * gap)
            s0, s1, s2 = s0 + term, s1 + term * gap, s2 + term * gap * gap
        centre, variance = s1 / s0, s2 / s0 - (s1 / s0) ** 2
        slope = 1.0 / shape + mean - top - centre
        step = slope / (1.0 / shape**2 + variance) if most > 0.0 else 0.0
        if shape >= most and step >= 0.0:
            step = 0.0
        if abs(step) < 1e-6 * shape:
            # The last step's effect on the sum is known to second order, which saves a pass.
            level = math.log(s0 / total) + step * (centre + 0.5 * step * variance)
            return top + level / (shape + step), -math.log(shape + step)
        low, high = (shape, high) if slope > 0.0 else (low, shape)
        shape = min(shape + step if low < shape + step < high else 0.5 * (low + high), most)
    return top + math.log(s0 / total) / shape, -math.log(shape)


@kernel_part
def _any_family(
    family: int,
    x: Floats,
    risk: Floats,
    events: Floats,
    mean: float,
    mu: float,
    sigma: float,
    most: float,
) -> tuple[float, float]:
    """Newton's method on (mu - mean) / sigma and 1 / sigma, in which the likelihood is concave."""
    shift, precision = (mu - mean) / sigma, min(1.0 / sigma, most) if most > 0.0 else 1.0
    best, d_shift, d_precision = -math.inf, 0.0, 0.0
    for _ in range(200):
        value = g0 = g1 = h00 = h01 = h11 = total = 0.0
        for i in range(len(x)):
            y = x[i] - mean
            z, censored = precision * y - shift, risk[i] - events[i]
            own, own_slope, own_bend = density(family, z)
            value, total = value + events[i] * own, total + events[i]
            first, second = events[i] * own_slope, -events[i] * own_bend
            if censored > 0.0:
                s0, s1, s2 = standard(family, z)[:3]
                value, first, second = (
                    value + censored * s0,
                    first + censored * s1,
                    second - censored * s2,
                )
            g0, g1 = g0 - first, g1 + first * y
            h00, h01, h11 = h00 + second, h01 - second * y, h11 + second * y * y
        value += total * math.log(precision)
        if not value >= best - 1e-12 * abs(best):
            d_shift, d_precision = 0.5 * d_shift, 0.5 * d_precision
            shift, precision = shift - d_shift, precision - d_precision
            continue
        best, g1, h11 = value, g1 + total / precision, h11 + total / precision**2
        d_precision = (h00 * g1 - h01 * g0) / (h00 * h11 - h01 * h01)
        d_precision = min(max(d_precision, -0.8 * precision), most - precision) * (most > 0.0)
        d_shift = min(max((g0 - h01 * d_precision) / h00, -30.0 - abs(shift)), 30.0 + abs(shift))
        shift, precision = shift + d_shift, precision + d_precision
        if abs(d_shift) < 1e-6 and abs(d_precision) < 1e-6 * precision:
            break
    return mean + shift / precision, -math.log(precision)


@kernel_part
def fit_weighted(
    family: int, x: Floats, risk: Floats, events: Floats, mu: float, spread: float, least: float
) -> tuple[float, float]:
    """Maximise Σ risk·log S + events·log h from the given location and log spread.

    The log spread stays at or above `least`, and is fixed if that is -inf. Without events, the
    location is infinite.
    """
    total = mean = 0.0
    for i in range(len(x)):
        total += events[i]
        mean += events[i] * x[i]
    if not total > 1e-30:
        return math.inf, 0.0
    most = math.exp(-least) if least > -math.inf else 0.0
    if family == EXTREME_VALUE:
        return _extreme_value(x, risk, total, mean / total, math.exp(-spread), most)
    return _any_family(family, x, risk, events, mean / total, mu, math.exp(spread), most)


@kernel
def maximise(
    rows: tuple[Floats, Bools, Floats, Ints],
    slots: Ints,
    family: Ints,
    competing: bool,
    shares: Floats,
    space: Space,
    theta: Floats,
    buffer: Floats,
    points: Floats,
) -> None:
    """For each way to share the rows, by part and row, fill a row of `points`, from `theta`."""
    (x, failed, weight, kind), risk, events = rows, buffer[0], buffer[1]
    for start in range(len(points)):
        out = points[start]
        for p in range(len(theta)):
            out[p] = 0.0
        for j in range(len(family)):
            last, least = -math.inf, space.lower[2 * j + 1]
            for i in range(len(x)):
                share, p = weight[i] * shares[start, j, i], slots[kind[i], j]
                risk[i], events[i] = weight[i] if competing else share, share * failed[i]
                last = max(last, x[i])
                if p >= 0:
                    out[p] += share
            mu, spread = fit_weighted(
                family[j], x, risk, events, theta[2 * j], theta[2 * j + 1], least
            )
            if not mu < last + FAR * math.exp(spread):
                mu, spread = last + FAR, 0.0
            out[2 * j], out[2 * j + 1] = mu, max(spread, least)
        normalise(space, theta, out)
