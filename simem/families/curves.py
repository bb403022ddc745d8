"""Every family's curves: by number inside a kernel, and by name on arrays."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from simem.arrays import Floats
from simem.compiled import kernel, kernel_inline, kernel_part
from simem.families.catalogue import FAMILIES

_CURVES = {family.standard: family.density for family in FAMILIES.values()}
#: The number by which a kernel knows each family's curve.
CODES = {name: list(_CURVES).index(family.standard) for name, family in FAMILIES.items()}


def _choice(functions: Sequence[Any], code: int = 0) -> Any:
    """A chain of tests from this code on, which the compiler flattens."""
    own = functions[code]
    if code == len(functions) - 1:
        return kernel_inline(lambda _, z: own(z))
    rest = _choice(functions, code + 1)
    return kernel_inline(lambda chosen, z: own(z) if chosen == code else rest(chosen, z))


def _density_from(curve: Any) -> Any:
    def found(z: float) -> tuple[float, float, float]:
        s0, s1, s2, h0, h1, h2 = curve(z)
        return s0 + h0, s1 + h1, s2 + h2

    return found


_COMPILED = [kernel_inline(curve) for curve in _CURVES]
standard = _choice(_COMPILED)
density = _choice(
    [kernel_inline(own or _density_from(c)) for c, own in zip(_COMPILED, _CURVES.values())]
)


@kernel_part
def _inverse(code: int, alive: float) -> float:
    """The z whose log survival is `alive`, by Newton's method on the log cumulative hazard."""
    if not -math.inf < alive < 0.0:
        return -math.inf if alive == 0.0 else -alive
    z, target = 0.0, math.log(-alive)
    for _ in range(500):
        value, slope = standard(code, z)[:2]
        step = (target - math.log(-value)) * value / slope
        z += min(max(step, -1.0 - 0.2 * abs(z)), 1.0 + abs(z))
        if abs(step) < 1e-14 * (1.0 + abs(z)):
            break
    return z


@kernel
def _each(code: int, given: Floats, found: Floats) -> None:
    """With two rows, `found` gets the log survival and hazard at z. With one, the inverse."""
    for i in range(len(given)):
        if len(found) == 1:
            found[0, i] = _inverse(code, given[i])
        else:
            curve = standard(code, given[i])
            found[0, i], found[1, i] = curve[0], curve[3]


def _on_array(family: str, values: Any, rows: int) -> Floats:
    found = np.empty((rows, np.size(values)))
    _each(CODES[family], np.array(values, dtype=float).ravel(), found)
    return found.reshape(rows, *np.shape(values))


def log_time(times: Floats) -> Floats:
    return np.log(np.maximum(times, 1e-300))


def log_curves(family: str, pair: Sequence[Any] | Floats, x: Floats) -> tuple[Floats, Floats]:
    """Log survival and log hazard at the log times `x`, for a location and log spread."""
    location, log_spread = pair
    alive, hazard = _on_array(family, (x - location) / math.exp(log_spread), 2)
    return alive, hazard - log_spread - x


def standard_quantile(family: str, alive: Any) -> Floats:
    """The standardised log time at which the log survival is `alive`."""
    return _on_array(family, alive, 1)[0]


@functools.cache
def _median(family: str) -> float:
    return float(standard_quantile(family, math.log(0.5)))


def log_median(family: str, location: Floats, log_spread: Floats) -> Floats:
    return location + _median(family) * np.exp(log_spread)
