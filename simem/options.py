"""Check keyword options against annotations, alike for Python, the command line and studies."""

import functools
import inspect
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import (
    Annotated,
    Any,
    ParamSpec,
    Required,
    TypeVar,
    get_args,
    get_origin,
    get_type_hints,
)

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
)

from simem.errors import InputError, listing, suggest
from simem.signatures import spell_out

P = ParamSpec("P")
R = TypeVar("R")
M = TypeVar("M", bound=BaseModel)
MAX_INTERVALS = 200
#: Options that only some models have, and where to find them.
ELSEWHERE = {
    "covariates": "Fit parametric or piecewise, or regression with --formula.",
    "effect": "Fit parametric or piecewise.",
    "predict": "Fit parametric, piecewise or regression.",
    "quantiles": "Fit a model that has a survival curve, such as parametric or kaplan-meier.",
}


def as_list(value: Any) -> Any:
    """Accept one value, an array or comma-separated text where a list is wanted."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip() and value != "none"]
    if isinstance(value, Iterable) and not isinstance(value, Mapping | bytes):
        return list(value)
    return [value] if isinstance(value, int | float) else value


def as_items(value: Any) -> Any:
    """Accept one value or several, and leave any commas to whoever knows the labels."""
    items = [value] if isinstance(value, str | bool) else as_list(value)
    return (
        [str(i) if isinstance(i, bool) else i for i in items] if isinstance(items, list) else items
    )


def _as_labels(value: Any) -> Any:
    """Labels that hold commas are set apart by `|`."""
    return value.split("|") if isinstance(value, str) and "|" in value else as_list(value)


def _increasing(cuts: Sequence[float]) -> Sequence[float]:
    if len(cuts) >= MAX_INTERVALS:
        raise ValueError(f"{len(cuts)} cuts pass the limit of {MAX_INTERVALS} intervals; use fewer")
    if not all(0 < cut < math.inf for cut in cuts):
        raise ValueError("cuts must be positive and finite; leave out the end points 0 and inf")
    if min(cuts, default=1) < 1e-100:
        raise ValueError("a cut below 1e-100 is past the limit; remove it, or use a smaller unit")
    if any(later <= earlier for earlier, later in itertools.pairwise(cuts)):
        tidy = listing((f"{cut:g}" for cut in sorted(set(cuts))), 20)
        raise ValueError(f"cuts must be sorted and distinct; write {tidy}")
    return cuts


def _summing_to_one(weights: Sequence[float]) -> Sequence[float]:
    if abs(sum(weights) - 1) > 1e-3:
        raise ValueError(f"the weights sum to {sum(weights):g}; make them sum to 1")
    return [weight / sum(weights) for weight in weights]


Probability = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Count = Annotated[int, Field(ge=1)]
Seed = Annotated[int, Field(ge=0)]
Level = Annotated[float, Field(gt=0, lt=1)]
Times = Annotated[Sequence[NonNegative], BeforeValidator(as_list)]
Probabilities = Annotated[Sequence[Probability], BeforeValidator(as_list)]
Weights = Annotated[Probabilities, AfterValidator(_summing_to_one)]
Labels = Annotated[Sequence[str], BeforeValidator(_as_labels)]
Cuts = Annotated[Sequence[float], BeforeValidator(as_list), AfterValidator(_increasing)]


def explain(error: ValidationError) -> tuple[list[str], str]:
    """The location and plain wording of the most telling of pydantic's complaints."""
    ranks = {"extra_forbidden": 0, "value_error": 1, "literal_error": 2}
    first = min(error.errors(), key=lambda item: (ranks.get(item["type"], 3), -len(item["loc"])))
    # Members of a union appear in the location under their type's name.
    place = [str(part) for part in first["loc"] if not str(part).endswith("]")]
    if first["type"] == "missing":
        return place, "this is required; add it"
    if first["type"] == "value_error":
        return place, first["msg"].removeprefix("Value error, ").rstrip(".")
    wanted = first["msg"].replace("Input should", "it should", 1)
    return place, f"got {str(first['input'])[:60]!r}, but {wanted[0].lower()}{wanted[1:]}"


def _declared(function: Callable[..., Any]) -> dict[str, Any]:
    """The options in a function's `**options: Unpack[...]`."""
    hint = get_type_hints(function, include_extras=True)["options"]
    return get_type_hints(get_args(hint)[0], include_extras=True)


@functools.cache
def option_types(function: Callable[..., Any]) -> dict[str, Any]:
    return {
        name: get_args(hint)[0] if get_origin(hint) is Required else hint
        for name, hint in _declared(function).items()
    }


@functools.cache
def required_options(function: Callable[..., Any]) -> frozenset[str]:
    return frozenset(
        name for name, hint in _declared(function).items() if get_origin(hint) is Required
    )


@functools.cache
def _adapter(function: Callable[..., Any], name: str) -> TypeAdapter[Any]:
    config = ConfigDict(arbitrary_types_allowed=True, coerce_numbers_to_str=True)
    return TypeAdapter(option_types(function)[name], config=config)


def check_options(function: Callable[..., Any], options: Mapping[str, Any]) -> dict[str, Any]:
    """Convert options to their annotated types, or say which one is wrong."""
    function = inspect.unwrap(function)
    known = option_types(function)
    options = {
        name: value for name, value in options.items() if value is not None or name not in known
    }
    if (
        "iterations" in options
        and "solver" not in options
        and "plain-em" in str(known.get("solver"))
    ):
        options["solver"] = "plain-em"
    for name in required_options(function) - set(options):
        raise InputError(f"{name}: this option is required. Add it.")
    converted = {}
    for name, value in options.items():
        if name in ELSEWHERE and name not in known:
            raise InputError(f"{name}: this model cannot use it. {ELSEWHERE[name]}")
        if name not in known:
            raise InputError(f"{name}: there is no such option. {suggest(name, known)}")
        try:
            converted[name] = _adapter(function, name).validate_python(value)
        except ValidationError as error:
            raise InputError(f"{name}: {explain(error)[1]}.") from None
    return converted


def checked(function: Callable[P, R]) -> Callable[P, R]:
    """Make a function check its keyword options on every call."""

    @functools.wraps(function)
    def call(*args: Any, **options: Any) -> Any:
        data = {"data": options.pop("data")} if "data" in options else {}
        return function(*args, **data, **check_options(function, options))

    return call


def public(function: Callable[P, R]) -> Callable[P, R]:
    """As `checked`, and show each option, with its default and its meaning."""
    call = checked(function)
    spell_out(call, option_types(function), required_options(function))
    return call


def _fields_at(kind: Any, place: list[str]) -> list[str]:
    """The keys that are allowed beside the last one of `place`."""
    kinds = [kind]
    for part in place[:-1]:
        model = next((k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel)), None)
        if model and part in model.model_fields and not getattr(kind, "__origin__", None):
            kind = model.model_fields[part].annotation
        else:
            kind = get_args(kind)[-1] if get_args(kind) else kind
        kinds = [kind, *get_args(kind)]
        if type(None) in kinds:
            kind = kinds[1]
    return next((list(k.model_fields) for k in kinds if hasattr(k, "model_fields")), [])


def validate(model: type[M], values: Mapping[str, Any]) -> M:
    """Build a model, or name the first wrong key and the likely fix."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        place, problem = explain(error)
        if any(item["type"] == "extra_forbidden" for item in error.errors()):
            problem = f"there is no such key. {suggest(place[-1], _fields_at(model, place))}"
        raise InputError(
            f"{'.'.join(place)}: {problem.rstrip('.')}.".replace("?.", "?").lstrip(": ")
        ) from None
