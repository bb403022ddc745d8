"""Read YAML safely, within limits, and as its author meant it."""

import re
from pathlib import Path
from typing import Any

import yaml

from simem.errors import InputError

MAX_BYTES = 1_000_000
MAX_VALUES = 200_000
MAX_DEPTH = 30


class _Loader(yaml.SafeLoader):
    """Keys are always text, no key may repeat, and dates stay text."""

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode) or key.value in seen:
                problem = (
                    f"the key '{key.value}' is given twice"
                    if isinstance(key.value, str)
                    else "a key must be plain text"
                )
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            seen.add(key.value)
        self.flatten_mapping(node)
        return {key.value: self.construct_object(value, deep=True) for key, value in node.value}


# YAML 1.1 would read 1e-8 as text.
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"),
    list("-+.0123456789"),
)
for _kind in ("timestamp", "binary"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_kind}", lambda _, node: node.value)


class _ClockLoader(_Loader):
    """YAML 1.1 would read the wall time 12:00:00 as the number 43,200."""


def _number_or_clock(loader: Any, node: Any) -> Any:
    return node.value if ":" in node.value else loader.construct_yaml_int(node)


_ClockLoader.add_constructor("tag:yaml.org,2002:int", _number_or_clock)


def _check_size(root: yaml.Node, path: Path) -> None:
    """Count values as aliases would expand them, stopping at the limit."""
    stack, seen = [(root, 0)], 0
    while stack:
        node, depth = stack.pop()
        seen += 1 + len(node.value) // 100 * isinstance(node, yaml.ScalarNode)
        if seen > MAX_VALUES or depth > MAX_DEPTH:
            raise InputError(
                f"{path}: with its aliases expanded, the file passes the limit of {MAX_VALUES:,} "
                f"values or {MAX_DEPTH} levels. Use fewer nested aliases, or split the study."
            )
        if isinstance(node, yaml.MappingNode):
            stack += [(part, depth + 1) for pair in node.value for part in pair]
        elif isinstance(node, yaml.SequenceNode):
            stack += [(part, depth + 1) for part in node.value]


def read_yaml(path: Path, clocks: bool = False) -> dict[str, Any]:
    try:
        with path.open("rb") as stream:
            content = stream.read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise InputError(f"{path}: the file passes the limit of {MAX_BYTES:,} bytes. Split it.")
        loader = (_ClockLoader if clocks else _Loader)(content)
        root = loader.get_single_node()
        if not isinstance(root, yaml.MappingNode):
            raise InputError(f"{path}: the file must hold lines of the form 'key: value'.")
        _check_size(root, path)
        return dict(loader.construct_document(root))
    except OSError as error:
        raise InputError(f"Cannot read '{path}': {error.strerror}. Check the path.") from None
    except RecursionError:
        raise InputError(f"{path}: the file nests past the limit of {MAX_DEPTH} levels.") from None
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(
            f"{path}, line {line}: {error.problem}. Check the keys, "
            "indentation and brackets there, "
            "and quote text that holds [ ] , : or *."
        ) from None
    except yaml.YAMLError:
        raise InputError(
            f"{path}: the file is not UTF-8 or UTF-16 text. Save it as UTF-8."
        ) from None
