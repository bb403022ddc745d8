"""Warnings about a user's functions that can be given before anything runs."""

import functools
import inspect
import random
from collections.abc import Collection, Hashable, Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from simem.errors import listing
from simem.study.code import installed
from simem.study.code.adapters import is_own, load_function, signature_of
from simem.study.code.content import operands
from simem.study.keys import seeded

_STREAMS = (np.random.Generator, np.random.RandomState, random.Random)


def _is_users(file: str | None) -> bool:
    return file is not None and not installed.is_installed(Path(file))


def _reached(function: Any, given: Collection[str]) -> Iterator[tuple[str, Any]]:
    """What a function refers to: its globals, its closure and the defaults that it is left with."""
    read = operands(function.__code__, "LOAD_GLOBAL")
    every = operands(function.__code__, "LOAD_ATTR", "LOAD_METHOD")
    found = {name: value for name, value in function.__globals__.items() if name in read}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or ()):
        found[name] = cell.cell_contents
    parameters = inspect.signature(function).parameters
    found |= {name: p.default for name, p in parameters.items() if name not in given}
    for name, value in found.items():
        yield name, value
        if isinstance(value, ModuleType) and _is_users(getattr(value, "__file__", None)):
            yield from ((f"{name}.{k}", v) for k, v in vars(value).items() if k in every)


@functools.lru_cache(maxsize=256)
def _shared_streams(function: Any) -> list[str]:
    """Random generators that outlive a call. No seed of simem's reaches them."""
    waiting, seen, found = [function], set(), []
    while waiting:
        each = inspect.unwrap(waiting.pop())
        if inspect.isfunction(each) and each not in seen and _is_users(each.__code__.co_filename):
            seen.add(each)
            if each.__module__ and each.__module__.partition(".")[0] == "simem":
                continue
            given = ["rng", *list(inspect.signature(each).parameters)[:1]] * (len(seen) == 1)
            for name, value in _reached(each, given):
                stream = getattr(value, "__self__", value) if callable(value) else value
                if isinstance(stream, _STREAMS) and not any(stream is own for own in seeded()):
                    found.append(name)
                elif inspect.isfunction(value):
                    waiting.append(value)
    return found


def _streams(kind: str, target: str, remedy: str) -> list[str]:
    function = load_function(target, kind)
    function = getattr(function, "func", function)
    return [
        f"The {kind} '{target}' draws from '{name}', which simem cannot seed. Replicates may "
        f"repeat each other, and cannot be replayed. {remedy}"
        for name in (_shared_streams(function)[:1] if isinstance(function, Hashable) else ())
    ]


def _defaults(target: str, role: str, given: Collection[str]) -> dict[str, Any]:
    parameters = list(signature_of(load_function(target, role)).parameters.values())[1:]
    return {
        p.name: p.default
        for p in parameters
        if p.default is not p.empty and p.name not in (*given, "rng")
    }


def of_generator(target: str, arguments: Mapping[str, Any], truth_only: set[str]) -> list[str]:
    """`truth_only` are the arguments that reach no function."""
    if not is_own(target):
        return []
    found = _streams("generator", target, "Draw only from its first argument, rng.")
    if truth_only and (left := _defaults(target, "generator", arguments)):
        found.append(
            f"The generator '{target}' does not take {listing(sorted(truth_only))}, which sets a "
            f"true value, and is left with its default for {listing(left)}. Check the names."
        )
    return found


def of_estimator(target: str, options: Mapping[str, Any], arguments: set[str]) -> list[str]:
    if not is_own(target):
        return []
    found = _streams("estimator", target, "Give it an argument called rng, and draw from that.")
    return found + [
        f"The estimator '{target}' keeps its default for '{name}', though the design sets that. "
        f"To pass it on, add '{name}: ${name}' to the method."
        for name in _defaults(target, "estimator", options)
        if name in arguments
    ]
