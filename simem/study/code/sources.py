"""A study's own Python files, wherever they live: gather, fingerprint and import them."""

import ast
import contextlib
import importlib.abc
import importlib.util
import os
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from simem.errors import InputError
from simem.study.code import held, installed, rsession
from simem.study.code.reach import reachable
from simem.study.keys import digest, key_of

#: Each module's path from the study's folder, and its text, by its name. A folder without
#: `__init__.py` has no text.
Sources = Mapping[str, list[str]]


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
        elif (
            isinstance(node, ast.Call)
            and ast.unparse(node.func).endswith(("import_module", "__import__"))
            and isinstance(first := next(iter(node.args), None), ast.Constant)
        ):
            names = [str(first.value).strip(".")]
        for name in filter(None, names):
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


class Fingerprint(NamedTuple):
    code: str
    packages: dict[str, str]
    uses_simem: bool


class Gatherer:
    """Follows imports from the study's functions: into the user's code, and up to packages."""

    def __init__(self, folder: Path, holder: held.Holder) -> None:
        self.folder, self.sources, self.holder = folder, dict[str, list[str]](), holder
        self.packages: dict[str, dict[str, str]] = {}  # by top-level module
        self.binaries: dict[str, str] = {}
        self._imported: dict[str, set[str]] = {}
        for name, (text, imports) in holder.modules.items():
            self.sources[name] = [f"{name}.py", text]
            self._imported[name] = {parent for each in imports for parent in _lineage(each)}

    def follow(self, targets: Iterable[str]) -> None:
        """Gather the code of these functions."""
        self.gather(*self.holder.modules)
        for target in targets:
            if in_r := rsession.split(target):
                for path, text in rsession.texts_of(self.folder, in_r[0]).items():
                    self.sources.setdefault(rsession.PREFIX + path, [path, text])
            elif not held.module_of(target):
                self.gather(target.partition(":")[0])

    def _find(self, name: str) -> Path | None:
        top, *rest = name.split(".")
        if beside := installed.file_of(self.folder.joinpath(top, *rest)):
            if top in sys.stdlib_module_names:
                raise InputError(
                    f"{beside.name} hides Python's own module of that name. Rename the file."
                )
            return None if top == "simem" else beside
        if installed.is_ours(top) or top in self.packages:
            return None
        if top in self.sources:
            file = self.folder / self.sources[top][0]
            places = [file.parent] if file.name == "__init__.py" else []
        else:
            places = installed.locate(top)
        for place in places:
            if installed.is_installed(place) and (versions := installed.versions_of(top)):
                self.packages[top] = versions
            elif place.is_file() and not rest:
                return place
            elif found := installed.file_of(place.joinpath(*rest)):
                return found
        return None

    def gather(self, *modules: str) -> None:
        """Add these modules and all that they import. Call it again once `sys.path` has grown."""
        waiting, tried = [name for module in modules for name in _lineage(module)], set()
        while waiting:
            name = waiting.pop()
            if name in tried:
                continue
            tried.add(name)
            if name not in self.sources and (path := self._find(name)):
                self._add(name, path)
            waiting += self._imported.get(name, ())

    def _add(self, name: str, path: Path) -> None:
        if path.suffix != ".py":
            self.binaries[name] = digest(path.read_bytes())
            return
        place = os.path.relpath(path, self.folder)
        self.sources[name] = [place, importlib.util.decode_source(path.read_bytes())]
        holder = Path(place).parent.parent if path.name == "__init__.py" else Path(place).parent
        for parent in reversed(_lineage(name)[:-1]):
            if not (self.folder / holder / "__init__.py").is_file():
                self.sources[parent] = [str(holder / "__init__.py"), ""]
            holder = holder.parent
        tree = _parse(*self.sources[name])
        self._imported[name] = set(_imports(tree, _package(name, self.sources)))

    def fingerprint(self, target: str) -> Fingerprint:
        """Of the code behind `module:function`."""
        if name := held.module_of(target):
            return self.closure([name], {})
        if in_r := rsession.split(target):
            code = r_session(in_r[0]).describe(in_r[1])["code"]
            self.packages[target] = rsession.versions(rsession.packages_in(code))
            return Fingerprint(key_of(code), self.packages[target], False)
        module, _, function = target.partition(":")
        found, waiting = {}, _lineage(module)
        if module in self.sources:
            tree = ast.Module(reachable(_parse(*self.sources[module]), function), [])
            found[""] = ast.unparse(tree)
            waiting = [*_imports(tree, _package(module, self.sources)), *waiting[:-1]]
        elif installed.locate(module.partition(".")[0]):
            origin = getattr(importlib.util.find_spec(module), "origin", None)
            found[""] = (
                digest(Path(origin).read_bytes()) if origin and Path(origin).is_file() else ""
            )
            waiting.append("simem")  # an installed function may use it
        return self.closure(waiting, found)

    def closure(self, modules: list[str], found: dict[str, str]) -> Fingerprint:
        """Of whole modules and all that they import, with whatever `found` already holds."""
        waiting, seen = [*modules, *self.holder.arguments], set()
        while waiting:
            if (name := waiting.pop()) not in seen:
                seen.add(name)
                if name in self.sources:
                    if name not in self.holder.modules:
                        found[name] = ast.unparse(_parse(*self.sources[name]))
                    elif name in modules:
                        found[name] = ""  # its name holds its digest
                    waiting += self._imported.get(name, ())
        found |= {name: self.binaries[name] for name in seen & set(self.binaries)}
        packages = {k: v for name in sorted(seen) for k, v in self.packages.get(name, {}).items()}
        return Fingerprint(key_of(found), packages, "simem" in seen)


def uncovered(sources: Sources, before: set[str]) -> list[str]:
    """The user's files that were imported by a computed name, which no reading of code can find."""
    files = (
        getattr(sys.modules.get(name), "__file__", None)
        for name in set(sys.modules) - before - set(sources)
        if not installed.is_ours(name)
    )
    paths = (Path(file).absolute() for file in files if isinstance(file, str))
    return sorted(str(p) for p in paths if p.is_file() and not installed.is_installed(p))


class _Shipped(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports the text that was fingerprinted, whatever has since happened to the files."""

    def __init__(self, sources: Sources, folder: Path) -> None:
        self.sources, self.folder = sources, folder
        self.sessions: dict[str, rsession.Session] = {}

    def _file(self, name: str) -> str:
        return os.path.normpath(self.folder / self.sources[name][0])

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self.sources:
            return None
        file = self._file(name)
        folders = [str(Path(file).parent)] if file.endswith("__init__.py") else None
        return importlib.util.spec_from_file_location(
            name, file, loader=self, submodule_search_locations=folders
        )

    def get_source(self, name: str) -> str:
        return self.sources[name][1]

    def exec_module(self, module: ModuleType) -> None:
        file, text = self._file(module.__name__), self.get_source(module.__name__)
        exec(compile(text, file, "exec", dont_inherit=True), vars(module))


def r_session(file: str) -> rsession.Session:
    """The R that serves a file, for as long as the sources are importable."""
    shipped = next((finder for finder in sys.meta_path if isinstance(finder, _Shipped)), None)
    if shipped is None or rsession.PREFIX + file not in shipped.sources:
        raise InputError(f"there is no file '{file}'. Give its path from the study file's folder.")
    if file not in shipped.sessions:
        texts = {
            p: t for name, (p, t) in shipped.sources.items() if name.startswith(rsession.PREFIX)
        }
        shipped.sessions[file] = rsession.Session(file, texts)
    return shipped.sessions[file]


@contextlib.contextmanager
def importable(sources: Sources, folder: Path) -> Iterator[None]:
    """Within this, code runs in the folder, and the sources stand in for any modules so named."""
    finder, path = _Shipped(sources, folder), list(sys.path)
    hidden = {name: sys.modules.pop(name) for name in sources if name in sys.modules}
    with contextlib.ExitStack() as stack:
        sys.path[:] = map(os.path.abspath, path)
        if sources and folder.is_dir():
            stack.enter_context(contextlib.chdir(folder))
            sys.path.append(str(folder))  # for modules that are imported by a computed name
        sys.meta_path.insert(0, finder)
        try:
            yield
        finally:
            sys.meta_path.remove(finder)
            for session in finder.sessions.values():
                session.close()
            sys.path[:] = path
            for name in sources:
                sys.modules.pop(name, None)
            sys.modules.update(hidden)


def versions_now(names: Collection[str]) -> dict[str, str]:
    """Of Python's distributions and R's packages."""
    in_r = [name for name in names if name.startswith(rsession.PREFIX)]
    return {n: installed.version_of(n) for n in names if n not in in_r} | rsession.versions(in_r)
