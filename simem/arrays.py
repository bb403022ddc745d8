"""Array types used in annotations, and what counts as rounding in them."""

from typing import Any

from numpy.typing import NDArray

Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]
#: A time this close to a cut or to a time asked for, as a share of its size, lies on it.
ROUNDING = 1e-12
