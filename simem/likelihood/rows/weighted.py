"""Kernels for one family: its derivatives, and its fit to weighted, censored log times."""

import math

from simem.arrays import Floats
from simem.compiled import kernel_part

EXPONENTIAL, WEIBULL, LOGNORMAL = 0, 1, 2
CODES = {"exponential": EXPONENTIAL, "weibull": WEIBULL, "lognormal": LOGNORMAL}
LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


@kernel_part
def normal_tail(z: float) -> tuple[float, float, float]:
    """The standard normal's log survival, its hazard, and that hazard less z."""
    if z < 8.0:
        tail = 0.5 * math.erfc(z * math.sqrt(0.5))
        hazard = math.exp(-0.5 * z * z - LOG_ROOT_2PI) / tail
        return math.log(tail), hazard, hazard - z
    excess = 0.0  # Laplace's continued fraction: the tail itself underflows near z = 38
    for k in range(20, 0, -1):
        excess = k / (z + excess)
    return -0.5 * z * z - LOG_ROOT_2PI - math.log(z + excess), z + excess, excess


@kernel_part
def standard(family: int, z: float) -> tuple[float, float, float, float, float, float]:
    """Log survival, then log hazard, of the standardised log time, each with two derivatives."""
    if family == LOGNORMAL:
        alive, hazard, excess = normal_tail(z)
        bend = hazard * excess
        return alive, -hazard, -bend, -0.5 * z * z - LOG_ROOT_2PI - alive, excess, bend - 1.0
    alive = -math.exp(min(z, 300.0))
    return alive, alive, alive, z, 1.0, 0.0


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
def _normal(
    x: Floats, risk: Floats, events: Floats, mean: float, mu: float, sigma: float, most: float
) -> tuple[float, float]:
    """Newton's method on (mu - mean) / sigma and 1 / sigma, in which the likelihood is concave."""
    shift, precision = (mu - mean) / sigma, min(1.0 / sigma, most)
    best, d_shift, d_precision = -math.inf, 0.0, 0.0
    for _ in range(200):
        value = g0 = g1 = h00 = h01 = h11 = total = 0.0
        for i in range(len(x)):
            y = x[i] - mean
            z = precision * y - shift
            total += events[i]
            value -= 0.5 * events[i] * z * z
            first, second = -events[i] * z, events[i]
            if risk[i] > events[i]:
                alive, hazard, excess = normal_tail(z)
                value += (risk[i] - events[i]) * alive
                first -= (risk[i] - events[i]) * hazard
                second += (risk[i] - events[i]) * hazard * excess
            g0, g1 = g0 - first, g1 + first * y
            h00, h01, h11 = h00 + second, h01 - second * y, h11 + second * y * y
        value += total * math.log(precision)
        if not value >= best - 1e-12 * abs(best):
            d_shift, d_precision = 0.5 * d_shift, 0.5 * d_precision
            shift, precision = shift - d_shift, precision - d_precision
            continue
        best, g1, h11 = value, g1 + total / precision, h11 + total / precision**2
        d_precision = (h00 * g1 - h01 * g0) / (h00 * h11 - h01 * h01)
        d_precision = min(max(d_precision, -0.8 * precision), most - precision)
        d_shift = (g0 - h01 * d_precision) / h00
        shift, precision = shift + d_shift, precision + d_precision
        if abs(d_shift) < 1e-6 and abs(d_precision) < 1e-6 * precision:
            break
    return mean + shift / precision, -math.log(precision)


@kernel_part
def fit_weighted(
    family: int, x: Floats, risk: Floats, events: Floats, mu: float, spread: float, least: float
) -> tuple[float, float]:
    """Maximise Σ risk·log S + events·log h from the given location and log spread.

    The log spread stays at or above `least`. Without events, the location is infinite.
    """
    total = mean = 0.0
    for i in range(len(x)):
        total += events[i]
        mean += events[i] * x[i]
    if not total > 1e-30:
        return math.inf, 0.0
    most = math.exp(-least)
    if family == LOGNORMAL:
        return _normal(x, risk, events, mean / total, mu, math.exp(spread), most)
    most = most if family == WEIBULL else 0.0
    return _extreme_value(x, risk, total, mean / total, math.exp(-spread), most)
