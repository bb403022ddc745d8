"""The errors that a user is meant to read."""

import contextlib
import difflib
from collections.abc import Iterable, Iterator


class InputError(ValueError):
    """Bad data, options or study file. The message names the cause and the remedy."""


class RunError(RuntimeError):
    """A valid study could not be run to its end."""


@contextlib.contextmanager
def at(place: str) -> Iterator[None]:
    """Put the key that is being read before any message."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join the first few items, and count the rest."""
    items = list(items)
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def suggest(word: object, choices: Iterable[object]) -> str:
    """Propose the nearest choice, or else list them."""
    known = [str(choice) for choice in choices]
    near = difflib.get_close_matches(str(word), known, n=1)
    if near:
        return f"Did you mean '{near[0]}'?"
    return f"Choose from: {listing(known, 24)}." if known else "There is none to choose from."
