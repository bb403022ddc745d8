"""Simulation studies of EM estimators on incomplete lifetime data.

The names in `__all__` are the public interface. Each is imported on first use, so that the
command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from simem.api import *  # noqa: F403

_HOMES = {
    "Fit": "results.fit",
    "InputError": "errors",
    "Results": "report.results",
    "RunError": "errors",
    "Sample": "study.code.forms",
    "batched": "study.code.forms",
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
    "load_results": "report.results",
    "plan": "design.planning",
    "run_study": "pipeline.run",
    "simulate": "study.code.adapters",
    "summarise": "pipeline.importing",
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
