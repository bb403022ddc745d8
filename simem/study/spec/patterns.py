"""Match parameter names against a study's patterns."""

import functools
import re
from collections.abc import Iterable


@functools.lru_cache(maxsize=1024)
def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(".*".join(map(re.escape, re.split(r"\*+", text))))


def matches(name: str, patterns: Iterable[str]) -> bool:
    """In a pattern, `*` stands for any text."""
    return any(_pattern(pattern).fullmatch(name) for pattern in patterns)
