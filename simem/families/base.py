"""What a lifetime family is: a location and a spread of log time, and one standard curve."""

from typing import Any, ClassVar, NamedTuple

#: Log survival, then log hazard, of the standardised log time z, each with two derivatives.
Standard = tuple[float, float, float, float, float, float]


class Parameter(NamedTuple):
    """It equals `exp(sign * coordinate)`, or the coordinate itself where `sign` is 0."""

    name: str
    follows: str  # "location", or "spread", whose coordinate is its logarithm
    sign: int


SHAPE_AND_SCALE = (Parameter("shape", "spread", -1), Parameter("scale", "location", 1))


class Family:
    """A subclass gives its names, its parameters and `standard`, and is listed in
    `catalogue.FAMILIES`."""

    name: ClassVar[str]
    title: ClassVar[str]
    #: Without one that follows the spread, the spread is 1.
    parameters: ClassVar[tuple[Parameter, ...]]
    #: Whether a multiple of its hazard is again of the family.
    proportional: ClassVar[bool] = False

    @staticmethod
    def standard(z: float) -> Standard:
        """Compiled with numba, so it may use only `math`."""
        raise NotImplementedError

    #: The log density and its two derivatives, if that is much quicker than `standard`.
    density: ClassVar[Any] = None

    @classmethod
    def has_spread(cls) -> bool:
        return any(parameter.follows == "spread" for parameter in cls.parameters)
