"""Write `simem/api.pyi`, in which editors and type checkers see every option spelt out."""

import inspect
import re
import subprocess
import sys
import textwrap
from pathlib import Path

import simem

PATH = Path(simem.__file__).with_name("api.pyi")


def _type(hint: object) -> str:
    text = hint if isinstance(hint, str) else inspect.formatannotation(hint)
    text = text.replace("NoneType", "None")
    return re.sub(r"\b(?:simem[\w.]*|collections\.abc|typing)\.", "", text)


def text() -> str:
    head = [
        '"""The public interface, written by `make stub` from the options and the glossary."""',
        "import os",
        "from collections.abc import Iterable, Mapping",
        "from typing import Any, Literal, Optional, Union",
        "from simem.data.reader import Data",
    ]
    body = [f"__all__ = {sorted(simem.__all__)}"]
    for name in simem.__all__:
        found = getattr(simem, name)
        if not hasattr(found, "__signature__"):
            head.append(f"from {found.__module__} import {name}")
            continue
        signature = inspect.signature(found)
        returned, parts = signature.return_annotation, []
        head.append(f"from {returned.__module__} import {returned.__name__}")
        for each in signature.parameters.values():
            parts += ["*"] * (each.kind is each.KEYWORD_ONLY and "*" not in parts)
            default = f" = {each.default!r}" * (each.default is not each.empty)
            parts.append(f"{each.name}: {_type(each.annotation)}{default}")
        body.append(f"def {name}({', '.join(parts)}) -> {returned.__name__}:")
        body.append(textwrap.indent(f'"""{found.__doc__}\n"""', "    "))
    source = "\n".join([*dict.fromkeys(head), *body]) + "\n"
    for step in (["check", "--fix-only", "--unsafe-fixes", "-q"],) * 2 + (["format"],):
        command = [sys.executable, "-m", "ruff", *step, "--stdin-filename", str(PATH), "-"]
        source = subprocess.run(command, input=source, capture_output=True, text=True).stdout
    return source


if __name__ == "__main__":
    if sys.argv[1:] != ["--check"]:
        PATH.write_text(text())
    elif PATH.read_text() != text():
        sys.exit(f"{PATH.name} is out of date. Run: make stub")
