"""The families by name."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import BeforeValidator, Field

from simem.errors import InputError
from simem.families.base import Family
from simem.families.loglogistic import Loglogistic
from simem.families.lognormal import Lognormal
from simem.families.weibull import Exponential, Weibull
from simem.options import as_list

FAMILIES: dict[str, type[Family]] = {
    family.name: family for family in (Exponential, Weibull, Lognormal, Loglogistic)
}

if TYPE_CHECKING:
    FamilyName = str
else:
    FamilyName = Literal[tuple(FAMILIES)]
Families = Annotated[Sequence[FamilyName], BeforeValidator(as_list), Field(min_length=1)]


def one_each(families: Sequence[str], count: int, what: str) -> tuple[str, ...]:
    if len(families) not in (1, count):
        raise InputError(f"family: give one family, or one for each of the {count} {what}.")
    return tuple(families) * (count // len(families))
