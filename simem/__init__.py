"""Simulation studies of EM estimators on incomplete lifetime data.

The names in `__all__` are the public interface. Each is imported on first use, so that the
command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from simem.design.exact import exact_two_by_two as exact_two_by_two
    from simem.design.identifiability import identify as identify
    from simem.design.planning import plan as plan
    from simem.errors import InputError as InputError
    from simem.errors import RunError as RunError
    from simem.models.mixture.fit import fit_mixture as fit_mixture
    from simem.models.mixture.scale import fit_scale_mixture as fit_scale_mixture
    from simem.models.nonparametric.fit import fit_incidence as fit_incidence
    from simem.models.nonparametric.fit import fit_kaplan_meier as fit_kaplan_meier
    from simem.models.nonparametric.fit import fit_nelson_aalen as fit_nelson_aalen
    from simem.models.parametric import fit_parametric as fit_parametric
    from simem.models.piecewise.fit import fit_piecewise as fit_piecewise
    from simem.models.prevalence import fit_prevalence as fit_prevalence
    from simem.models.proportional import fit_proportional as fit_proportional
    from simem.models.regression.fit import fit_regression as fit_regression
    from simem.pipeline.run import run_study as run_study
    from simem.results.fit import Fit as Fit
    from simem.study.code.adapters import simulate as simulate
    from simem.study.results import load_results as load_results

_HOMES = {
    "Fit": "results.fit",
    "InputError": "errors",
    "RunError": "errors",
    "exact_two_by_two": "design.exact",
    "fit_incidence": "models.nonparametric.fit",
    "fit_kaplan_meier": "models.nonparametric.fit",
    "fit_mixture": "models.mixture.fit",
    "fit_nelson_aalen": "models.nonparametric.fit",
    "fit_parametric": "models.parametric",
    "fit_piecewise": "models.piecewise.fit",
    "fit_prevalence": "models.prevalence",
    "fit_proportional": "models.proportional",
    "fit_regression": "models.regression.fit",
    "fit_scale_mixture": "models.mixture.scale",
    "identify": "design.identifiability",
    "load_results": "study.results",
    "plan": "design.planning",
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
