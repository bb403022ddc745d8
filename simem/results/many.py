"""Many fits of one model, in arrays."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from simem.arrays import Bools, Floats, Ints


class Many(NamedTuple):
    """`others` has a `Fit` or an error for each sample that is not among `places`."""

    names: tuple[str, ...]
    places: Ints
    #: The estimates, then any errors, lower limits and upper limits: each a row a fit.
    columns: Sequence[Floats]
    loglik: Floats
    iterations: Ints
    converged: Bools
    others: Mapping[int, Any]
