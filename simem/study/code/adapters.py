"""The two protocols through which a study knows generators and estimators, and their adapters."""

import copy
import importlib
import inspect
import re
import traceback
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol, Unpack

import numpy as np
import pandas as pd

from simem import registry
from simem.data.lifetimes import Lifetimes
from simem.data.reader import ReadOptions, read_lifetimes
from simem.errors import InputError, suggest
from simem.options import check_options, option_types, validate
from simem.study import keys


class Sampler(Protocol):
    def sample(self, rng: np.random.Generator) -> Any: ...

    def truth(self, name: str, options: Mapping[str, Any]) -> float | None: ...


class Fitter(Protocol):
    options: Mapping[str, Any]
    #: Whether `fit` gains from taking many samples at once.
    batched: bool

    def fit(self, samples: Sequence[Any], key: str, replicates: Sequence[int]) -> list[Any]:
        """A Fit, a mapping or an exception for each sample. `key` seeds any randomness."""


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


class _Untold:
    def truth(self, name: str, options: Mapping[str, Any]) -> float | None:
        return None


class _OwnSampler(_Untold):
    def __init__(self, target: str, arguments: Mapping[str, Any]) -> None:
        self.function, self.arguments = load_function(target), arguments
        _check_call(self.function, arguments)

    def sample(self, rng: np.random.Generator) -> Any:
        return self.function(rng, **copy.deepcopy(self.arguments))


_FILE_ARGUMENTS = {"data", "keep", *ReadOptions.__annotations__}


def _reads(**options: Unpack[ReadOptions]) -> None:
    """Stands for the reader, so that its options can be checked."""


class _FileSampler(_Untold):
    """A data file as it stands, or resampled with the columns named in `keep`."""

    def __init__(self, resample: bool, folder: Path, arguments: Mapping[str, Any]) -> None:
        for name in set(arguments) - _FILE_ARGUMENTS or {"data"} - set(arguments):
            raise InputError(
                f"{name}: resample takes 'data', and may take 'keep' and the options of reading."
            )
        reading = {k: v for k, v in arguments.items() if k not in ("data", "keep")}
        reading, keep = check_options(_reads, reading), arguments.get("keep", ())
        self.source = data_path(folder, arguments["data"])
        self.data = (
            read_lifetimes(self.source, reading, causes=None, extra=keep, partial=True)
            if resample
            else None
        )

    def sample(self, rng: np.random.Generator) -> Any:
        return self.source if self.data is None else self.data.resample(rng)


def data_path(folder: Path, name: str) -> Path:
    from simem.data.files import locate

    path = folder / locate(name)
    if not path.is_file():
        raise InputError(f"there is no file '{name}'. Give its path from the study file's folder.")
    return path


def accepted(generator: str) -> set[str]:
    """The arguments that a generator names."""
    if is_own(generator):
        return set(list(inspect.signature(load_function(generator)).parameters)[1:])
    if generator in ("data", "resample"):
        return _FILE_ARGUMENTS
    if generator not in registry.GENERATORS:
        known = [*registry.GENERATORS, "resample", "module:function"]
        raise InputError(f"there is no generator '{generator}'. {suggest(generator, known)}")
    return set(registry.load(registry.GENERATORS[generator]).model_fields)


def sampler(generator: str, arguments: Mapping[str, Any], folder: Path) -> Sampler:
    accepted(generator)
    if is_own(generator):
        return _OwnSampler(generator, arguments)
    if generator in ("data", "resample"):
        return _FileSampler(generator == "resample", folder, arguments)
    return validate(registry.load(registry.GENERATORS[generator]), arguments)


def as_plain(data: Any) -> Any:
    """A private copy for a user's function, in which simem's data are a DataFrame."""
    if isinstance(data, Path):
        from simem.data.files import read_frame

        return read_frame(data)
    return data.to_frame() if isinstance(data, Lifetimes) else copy.deepcopy(data)


class _OwnFitter:
    batched = False

    def __init__(self, target: str, options: Mapping[str, Any]) -> None:
        self.function, self.options = load_function(target), options
        self.random = "rng" in list(inspect.signature(self.function).parameters)[1:]
        _check_call(self.function, {**options, **({"rng": None} if self.random else {})})

    def fit(self, samples: Sequence[Any], key: str, replicates: Sequence[int]) -> list[Any]:
        (data,), (replicate,) = samples, replicates
        extra = {"rng": keys.stream(key, replicate)} if self.random else {}
        return [self.function(as_plain(data), **copy.deepcopy(self.options), **extra)]


class _BuiltInFitter:
    def __init__(self, name: str, options: Mapping[str, Any]) -> None:
        if name not in registry.ESTIMATORS:
            known = [*registry.ESTIMATORS, "module:function"]
            raise InputError(f"estimator: there is none called '{name}'. {suggest(name, known)}")
        self.function = inspect.unwrap(registry.load(registry.ESTIMATORS[name]))
        self.batch = getattr(registry.load(registry.ESTIMATORS[name]), "batch", None)
        self.options: Mapping[str, Any] = check_options(self.function, options)
        self.batched = self.batch is not None
        self.random = "seed" in option_types(self.function) and "seed" not in options

    def fit(self, samples: Sequence[Any], key: str, replicates: Sequence[int]) -> list[Any]:
        seeds = [{"seed": keys.seed_of(key, r)} if self.random else {} for r in replicates]
        if self.batch:
            return list(self.batch(samples, self.options, seeds))
        return [self.function(data, **self.options, **seed) for data, seed in zip(samples, seeds)]


def fitter(estimator: str, options: Mapping[str, Any]) -> Fitter:
    return (
        _OwnFitter(estimator, options) if is_own(estimator) else _BuiltInFitter(estimator, options)
    )


def simulate(
    generator: str, rng: np.random.Generator | int | None = None, **arguments: Any
) -> pd.DataFrame:
    """One sample from a built-in generator, given the arguments that a study would give it."""
    arguments = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in arguments.items()}
    return as_plain(sampler(generator, arguments, Path()).sample(np.random.default_rng(rng)))
