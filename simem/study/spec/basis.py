"""All that decides a method's numbers in a cell: its code, libraries, files and settings."""

import contextlib
import functools
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from simem import registry
from simem.errors import InputError, at
from simem.study.code import adapters, held, release
from simem.study.code.sources import Fingerprint, Gatherer, importable
from simem.study.keys import file_digest, key_of
from simem.study.spec.loading import Loaded
from simem.study.spec.plan import Setting
from simem.study.spec.sections import Method

#: The parts of a basis, in the words that say why a unit is refitted.
PARTS = {
    "samples": "the seed, the generator or its arguments",
    "estimator": "the estimator or its options",
    "data": "the data file",
    "generator_code": "the generator's code",
    "estimator_code": "the estimator's code",
    "simem": "simem",
    "versions": "the version of",
    "depends": "the file",
    "time_limit": "the time limit",
}


def method_key(estimator: str, options: Mapping[str, Any], diagnose: bool) -> str:
    """A user's function can tell 1 from 1.0."""
    exact = json.dumps(options, sort_keys=True) if adapters.is_own(estimator) else options
    return key_of(held.bare(estimator), exact, diagnose)


def sample_key(key: str, generator: str, arguments: Mapping[str, Any]) -> str:
    return key_of(key, adapters.is_own(generator) and json.dumps(arguments, sort_keys=True))


class StudyCode:
    """The code and the files that one study uses."""

    def __init__(self, loaded: Loaded, imported: Sequence[str]) -> None:
        study, _, folder, holder = loaded
        self.study, self.folder, self.gatherer = study, folder, Gatherer(folder, holder)
        self.inputs: dict[str, str] = {}
        self.targets = {
            target: None
            for design in study.designs.values()
            for target in (
                design.generator,
                design.truth,
                *study.measures.values(),
                *(method.estimator for method in design.methods.values()),
            )
            if isinstance(target, str) and adapters.is_own(target)
        }
        present = [name for name in imported if (folder / name).is_file()]
        with at("depends"):
            self.depends = {name: self._file(name) for name in (*study.depends, *present)}
        self._code = functools.cache(self._fingerprint)

    def _file(self, name: str) -> str:
        if name not in self.inputs:
            self.inputs[name] = file_digest(adapters.data_path(self.folder, name))
        return self.inputs[name]

    @contextlib.contextmanager
    def loaded(self) -> Iterator[None]:
        self.gatherer.follow(self.targets)
        with importable(self.gatherer.sources, self.folder):
            for target in self.targets:
                with contextlib.suppress(InputError):  # it is reported under its key, later
                    adapters.load_function(target)
            self.gatherer.follow(self.targets)  # importing them may have added to sys.path
            yield

    def _fingerprint(self, name: str, generator: bool) -> tuple[Fingerprint, str]:
        """Of the user's code, and of as much of simem as it uses."""
        if adapters.is_own(name):
            own = self.gatherer.fingerprint(name)
            used = [*registry.ESTIMATORS.values(), *registry.GENERATORS.values()] * own.uses_simem
        else:
            builtin = registry.GENERATORS if generator else registry.ESTIMATORS
            own, used = Fingerprint("", {}, True), [builtin[name]] if name in builtin else []
        return own, release.of_modules("simem.study.run.replicates", *map(registry.module_of, used))

    def basis(
        self,
        key: str,
        generator: str,
        arguments: Mapping[str, Any],
        method: Method,
        options: Mapping[str, Any],
    ) -> dict[str, Any]:
        (drawing, one), (fitting, two) = (
            self._code(generator, True),
            self._code(method.estimator, False),
        )
        own = adapters.is_own(generator) or adapters.is_own(method.estimator)
        return {
            "samples": sample_key(key, generator, arguments),
            "estimator": method_key(method.estimator, options, method.diagnose),
            "data": self._file(arguments["data"]) if generator in ("data", "resample") else "",
            "generator_code": drawing.code,
            "estimator_code": fitting.code,
            "simem": one + two,
            "versions": release.versions(*release.NUMERICAL) | drawing.packages | fitting.packages,
            "depends": self.depends if own else {},
            "time_limit": self.study.time_limit,
        }

    def measures(self) -> str:
        """The fingerprint of the user's measures."""
        found = []
        for name, target in self.study.measures.items():
            with at(f"measures.{name}"):
                adapters.fitter(target if adapters.is_own(target) else f"{target}:", {})
                found.append(self.gatherer.fingerprint(target))
        return key_of(found, self.depends) if found else ""

    def setting(self, measures: str) -> Setting:
        found = self.gatherer
        return Setting(
            str(self.folder),
            dict(sorted(found.sources.items())),
            self.study.time_limit,
            release.of_package(),
            {name: d for name, d in self.inputs.items() if not name.startswith("dataset:")},
            dict(sorted(pair for each in found.packages.values() for pair in each.items())),
            measures,
        )
