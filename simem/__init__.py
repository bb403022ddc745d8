"""Simulation studies of EM estimators on incomplete lifetime data.

The names in `__all__` are the public interface. Each is imported on first use, so that the
command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from simem.errors import InputError as InputError
    from simem.errors import RunError as RunError
    from simem.inference.fit import Fit as Fit
    from simem.masked.exact import exact_two_by_two as exact_two_by_two
    from simem.masked.identifiability import identify as identify
    from simem.masked.parametric import fit_parametric as fit_parametric
    from simem.masked.piecewise import fit_piecewise as fit_piecewise
    from simem.masked.planning import plan as plan
    from simem.masked.prevalence import fit_prevalence as fit_prevalence
    from simem.masked.proportional import fit_proportional as fit_proportional
    from simem.mixtures.fit import fit_mixture as fit_mixture
    from simem.mixtures.scale import fit_scale_mixture as fit_scale_mixture
    from simem.nonparametric.fit import fit_incidence as fit_incidence
    from simem.nonparametric.fit import fit_kaplan_meier as fit_kaplan_meier
    from simem.nonparametric.fit import fit_nelson_aalen as fit_nelson_aalen
    from simem.pipeline.run import run_study as run_study
    from simem.regression.fit import fit_regression as fit_regression
    from simem.study.code.adapters import simulate as simulate
    from simem.study.results import load_results as load_results

_HOMES = {
    "Fit": "inference.fit",
    "InputError": "errors",
    "RunError": "errors",
    "exact_two_by_two": "masked.exact",
    "fit_incidence": "nonparametric.fit",
    "fit_kaplan_meier": "nonparametric.fit",
    "fit_mixture": "mixtures.fit",
    "fit_nelson_aalen": "nonparametric.fit",
    "fit_parametric": "masked.parametric",
    "fit_piecewise": "masked.piecewise",
    "fit_prevalence": "masked.prevalence",
    "fit_proportional": "masked.proportional",
    "fit_regression": "regression.fit",
    "fit_scale_mixture": "mixtures.scale",
    "identify": "masked.identifiability",
    "load_results": "study.results",
    "plan": "masked.planning",
    "run_study": "pipeline.run",
    "simulate": "study.code.adapters",
}
__all__ = list(_HOMES)
__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'simem' has no attribute '{name}'")
    globals()[name] = getattr(importlib.import_module(f"simem.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
