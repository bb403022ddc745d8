"""Spell out a function's `**options` for `help`, `inspect.signature` and the stub that editors
read.
"""

import functools
import inspect
import operator
import os
import textwrap
import types
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BeforeValidator

from simem.glossary import GROUPS, term

DATA = "A path, `dataset:NAME`, a frame of pandas, polars or Arrow, or a mapping of columns."


def _either(kinds: Iterable[Any]) -> Any:
    return functools.reduce(operator.or_, kinds)


def accepted(hint: Any) -> Any:
    """The type that a caller may give, which is wider than the one that the checks leave."""
    origin, inner = get_origin(hint), get_args(hint)
    if origin is Annotated:
        found = accepted(inner[0])
        converters = [each.func for each in inner[1:] if isinstance(each, BeforeValidator)]
        if converters and get_origin(inner[0]) is Sequence:  # one value, or text with commas
            return get_args(found)[0] | found | str
        return found | os.PathLike[str] if os.fspath in converters else found
    if origin in (Union, types.UnionType):
        return _either(map(accepted, inner))
    if origin is Mapping:
        return Mapping[Any, accepted(inner[1])]  # type: ignore[misc]
    if origin in (Sequence, tuple):
        item = accepted(inner[0])  # a label may be given as a number
        item = str | float if item is str else str if get_origin(item) is Literal else item
        return Iterable[item]  # type: ignore[valid-type]
    return hint


def _entry(name: str, text: str) -> str:
    return textwrap.fill(f"{name}: {text}", 96, initial_indent=" " * 4, subsequent_indent=" " * 8)


def spell_out(call: Callable[..., Any], hints: Mapping[str, Any], required: frozenset[str]) -> None:
    terms = {name: term(call.__name__, name) for name in hints}
    order = [GROUPS[1], GROUPS[2], GROUPS[3], GROUPS[0]]
    names = sorted(hints, key=lambda name: (name not in required, order.index(terms[name].group)))
    kind, plain = inspect.Parameter, inspect.signature(call)
    parameters = [
        kind("data", kind.POSITIONAL_OR_KEYWORD, annotation="Data"),
    ] * ("data" in plain.parameters)
    for name in names:
        default = kind.empty if name in required else terms[name].default
        hint = accepted(hints[name]) | None if default is None else accepted(hints[name])
        parameters.append(kind(name, kind.KEYWORD_ONLY, default=default, annotation=hint))
    call.__signature__ = plain.replace(parameters=parameters)  # type: ignore[attr-defined]
    entries = [_entry("data", DATA)] * ("data" in plain.parameters)
    entries += [_entry(name, terms[name].help) for name in names]
    before, heading, after = inspect.cleandoc(call.__doc__ or "").partition("Returns:")
    call.__doc__ = "\n".join([before.rstrip(), "", "Args:", *entries, "", heading + after])
