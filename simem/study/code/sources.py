"""A study's own Python files: gather them, fingerprint a function, and import them anywhere."""

import ast
import contextlib
import importlib.abc
import importlib.util
import sys
from collections.abc import Iterator, Mapping
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from simem.errors import InputError
from simem.study.keys import digest, key_of

#: Each module's path and text, by its name. A folder without `__init__.py` has no text.
Sources = Mapping[str, list[str]]
_OPAQUE = {"globals", "eval", "exec", "vars", "__name__"}


def _imports(tree: ast.AST, package: str) -> Iterator[str]:
    """Every module name that these statements may import, with its parents."""
    for node in ast.walk(tree):
        names: list[str] = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = (
                package.split(".")[: len(package.split(".")) + 1 - node.level] if node.level else []
            )
            parent = ".".join(filter(None, [*base, node.module]))
            names = [f"{parent}.{alias.name}".strip(".") for alias in node.names]
        for name in names:
            yield from _lineage(name)


def _lineage(module: str) -> list[str]:
    return [".".join(module.split(".")[: depth + 1]) for depth in range(module.count(".") + 1)]


def _package(module: str, sources: Sources) -> str:
    return module if sources[module][0].endswith("__init__.py") else module.rpartition(".")[0]


def _parse(path: str, text: str) -> ast.Module:
    try:
        return ast.parse(text, path)
    except SyntaxError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}. Correct the code.") from None


def gather(folder: Path, module: str, sources: dict[str, list[str]]) -> None:
    """Add a module beside the study file, and those beside it that it imports."""
    waiting = _lineage(module)
    while waiting:
        name = waiting.pop()
        base = folder.joinpath(*name.split("."))
        path = next((p for p in (base / "__init__.py", Path(f"{base}.py")) if p.is_file()), None)
        if name in sources or path is None or name.split(".")[0] == "simem":
            continue
        if name.split(".")[0] in sys.stdlib_module_names:
            raise InputError(
                f"{path.name} hides Python's own module of that name. Rename the file."
            )
        sources[name] = [str(path), importlib.util.decode_source(path.read_bytes())]
        for parent in _lineage(name)[:-1]:
            if not (marker := folder.joinpath(*parent.split("."), "__init__.py")).is_file():
                sources[parent] = [str(marker), ""]
        waiting += _imports(_parse(*sources[name]), _package(name, sources))


def _defines(node: ast.stmt) -> set[str]:
    """The names that a statement binds, if it can do nothing else."""
    if isinstance(node, ast.FunctionDef | ast.ClassDef) and not node.decorator_list:
        return {node.name}
    if isinstance(node, ast.Import | ast.ImportFrom) and node.names[0].name != "*":
        return {(alias.asname or alias.name).split(".")[0] for alias in node.names}
    calls = any(isinstance(inner, ast.Call) for inner in ast.walk(node))
    if (
        isinstance(node, ast.Assign)
        and not calls
        and all(isinstance(t, ast.Name) for t in node.targets)
    ):
        return {target.id for target in node.targets if isinstance(target, ast.Name)}
    return set()


def _reachable(tree: ast.Module, function: str) -> list[ast.stmt]:
    """The statements that can bear on a function, so that adding another reruns nothing."""
    body = [
        node
        for node in tree.body
        if not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant))
        and not (isinstance(node, ast.If) and ast.unparse(node.test) == "__name__ == '__main__'")
    ]
    names = {function}
    while True:
        kept = [node for node in body if not _defines(node) or _defines(node) & names]
        used = {n.id for node in kept for n in ast.walk(node) if isinstance(n, ast.Name)}
        if used & _OPAQUE:
            return body
        if used <= names:
            return kept
        names |= used


def fingerprint(target: str, sources: Sources) -> tuple[str, bool]:
    """A key of the code behind `module:function`, and whether that code imports simem."""
    module, _, function = target.partition(":")
    if module not in sources:
        origin = getattr(importlib.util.find_spec(module), "origin", None)
        return (
            digest(Path(origin).read_bytes()) if origin and Path(origin).is_file() else ""
        ), True
    tree = ast.Module(_reachable(_parse(*sources[module]), function), [])
    found = {"": ast.unparse(tree)}
    waiting, imported = [*_imports(tree, _package(module, sources)), *_lineage(module)[:-1]], set()
    while waiting:
        name = waiting.pop()
        imported.add(name)
        if name in sources and name not in found:
            whole = _parse(*sources[name])
            found[name] = ast.unparse(whole)
            waiting += _imports(whole, _package(name, sources))
    return key_of(found), "simem" in imported


class _Shipped(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports the text that was fingerprinted, whatever has since happened to the files."""

    def __init__(self, sources: Sources) -> None:
        self.sources = sources

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self.sources:
            return None
        file = self.sources[name][0]
        folders = [str(Path(file).parent)] if file.endswith("__init__.py") else None
        return importlib.util.spec_from_file_location(
            name, file, loader=self, submodule_search_locations=folders
        )

    def get_source(self, name: str) -> str:
        return self.sources[name][1]

    def exec_module(self, module: ModuleType) -> None:
        file, text = self.sources[module.__name__]
        exec(compile(text, file, "exec", dont_inherit=True), vars(module))


@contextlib.contextmanager
def importable(sources: Sources) -> Iterator[None]:
    """Within this, the sources are imported in place of any modules of the same names."""
    finder = _Shipped(sources)
    hidden = {name: sys.modules.pop(name) for name in sources if name in sys.modules}
    sys.meta_path.insert(0, finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
        for name in sources:
            sys.modules.pop(name, None)
        sys.modules.update(hidden)
