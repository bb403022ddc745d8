"""The two protocols through which a study knows generators and estimators, and their adapters.

The built-in ones are imported late, so that a process for the user's own code starts quickly.
"""

import copy
import importlib
import inspect
import re
import traceback
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from simem import registry
from simem.errors import InputError, suggest
from simem.study import keys

if TYPE_CHECKING:
    import pandas as pd


class Sampler(Protocol):
    def sample(self, rng: np.random.Generator) -> Any: ...

    def truth(self, name: str, options: Mapping[str, Any]) -> float | None: ...


class Fitter(Protocol):
    options: Mapping[str, Any]
    #: Whether it gains from taking many samples at once.
    batched: bool

    def fit(self, data: Any, key: str, replicate: int) -> Any:
        """Whatever the estimator returns. `key` seeds any randomness."""

    def fit_many(self, samples: Sequence[Any], key: str, replicates: Sequence[int]) -> list[Any]:
        """If `batched`: a result or an exception for each sample."""


def is_own(name: str) -> bool:
    """Whether a generator or estimator is the user's."""
    return ":" in name


def load_function(target: str) -> Callable[..., Any]:
    module, _, name = target.partition(":")
    if not re.fullmatch(r"[\w.]+:\w+", target) or module.endswith(".py"):
        raise InputError(f"write '{target}' as module:function, without a folder or .py.")
    try:
        loaded = importlib.import_module(module)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            raise InputError(
                f"there is no module '{module}'. Put {module}.py beside the study file."
            ) from None
        place = traceback.extract_tb(error.__traceback__)[-1]
        raise InputError(
            f"importing '{module}' failed at {Path(place.filename).name}, line {place.lineno}, "
            "with "
            f"{type(error).__name__}: {error}. Correct that, or install what it lacks."
        ) from None
    if not callable(getattr(loaded, name, None)):
        functions = [n for n, value in vars(loaded).items() if inspect.isfunction(value)]
        raise InputError(f"'{module}' has no function '{name}'. {suggest(name, functions)}")
    return getattr(loaded, name)


def _check_call(function: Callable[..., Any], arguments: Mapping[str, Any]) -> None:
    signature = inspect.signature(function)
    names = list(signature.parameters)[1:]
    if not any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values()):
        for name in arguments:
            if name not in names:
                raise InputError(
                    f"{name}: the function has no such argument. {suggest(name, names)}"
                )
    try:
        signature.bind(None, **arguments)
    except TypeError as error:
        raise InputError(f"the function cannot be called so: {error}. Add or correct it.") from None


def _copier(arguments: Mapping[str, Any]) -> Callable[[], Mapping[str, Any]]:
    """A function may change a list that it is given, so each call gets its own."""
    if any(isinstance(value, list | dict) for value in arguments.values()):
        return lambda: copy.deepcopy(arguments)
    return lambda: arguments


class _OwnSampler:
    def __init__(self, target: str, arguments: Mapping[str, Any]) -> None:
        self.function, self.arguments = load_function(target), arguments
        _check_call(self.function, arguments)
        self.fresh = _copier(arguments)

    def sample(self, rng: np.random.Generator) -> Any:
        data = self.function(rng, **self.fresh())
        if data is None:
            raise InputError("It returned nothing. End it with: return data")
        return data

    def truth(self, name: str, options: Mapping[str, Any]) -> float | None:
        return None


def data_path(folder: Path, name: str) -> Path:
    path = folder / name
    if name.startswith("dataset:"):
        from simem.data.files import locate

        path = locate(name)
    if not path.is_file():
        raise InputError(f"there is no file '{name}'. Give its path from the study file's folder.")
    return path


def takes_any(target: str) -> bool:
    """Whether a function has `**arguments`."""
    parameters = inspect.signature(load_function(target)).parameters if is_own(target) else {}
    return any(p.kind is p.VAR_KEYWORD for p in parameters.values())


def accepted(generator: str) -> set[str]:
    """The arguments that a generator names."""
    if is_own(generator):
        return set(list(inspect.signature(load_function(generator)).parameters)[1:])
    if generator in ("data", "resample"):
        from simem.study.code.built_in import FILE_ARGUMENTS

        return FILE_ARGUMENTS
    if generator not in registry.GENERATORS:
        known = [*registry.GENERATORS, "resample", "module:function"]
        raise InputError(f"there is no generator '{generator}'. {suggest(generator, known)}")
    return set(registry.load(registry.GENERATORS[generator]).model_fields)


def sampler(generator: str, arguments: Mapping[str, Any], folder: Path) -> Sampler:
    accepted(generator)
    if is_own(generator):
        return _OwnSampler(generator, arguments)
    from simem.options import validate
    from simem.study.code.built_in import FileSampler

    if generator in ("data", "resample"):
        return FileSampler(generator == "resample", lambda name: data_path(folder, name), arguments)
    return validate(registry.load(registry.GENERATORS[generator]), arguments)


def as_plain(data: Any) -> Any:
    """A private copy for a user's function, in which simem's data are a DataFrame."""
    if type(data) is np.ndarray and not data.dtype.hasobject:
        return data.copy(order="K")
    if isinstance(data, Path):
        from simem.data.files import read_frame

        return read_frame(data)
    return (
        data.to_frame() if type(data).__module__ == "simem.data.lifetimes" else copy.deepcopy(data)
    )


class _OwnFitter:
    batched = False

    def __init__(self, target: str, options: Mapping[str, Any]) -> None:
        self.function, self.options = load_function(target), options
        self.random = "rng" in list(inspect.signature(self.function).parameters)[1:]
        _check_call(self.function, {**options, **({"rng": None} if self.random else {})})
        self.fresh = _copier(options)

    def fit(self, data: Any, key: str, replicate: int) -> Any:
        extra = {"rng": keys.stream(key, replicate)} if self.random else {}
        return self.function(as_plain(data), **self.fresh(), **extra)

    def fit_many(self, samples: Sequence[Any], key: str, replicates: Sequence[int]) -> list[Any]:
        return [self.fit(data, key, replicate) for data, replicate in zip(samples, replicates)]


def fitter(estimator: str, options: Mapping[str, Any]) -> Fitter:
    if is_own(estimator):
        return _OwnFitter(estimator, options)
    from simem.study.code.built_in import BuiltInFitter

    return BuiltInFitter(estimator, options)


def simulate(
    generator: str, rng: np.random.Generator | int | None = None, **arguments: Any
) -> "pd.DataFrame":
    """One sample from a built-in generator, given the arguments that a study would give it."""
    arguments = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in arguments.items()}
    return as_plain(sampler(generator, arguments, Path()).sample(np.random.default_rng(rng)))
