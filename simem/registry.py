"""The built-in estimators and generators by name. Each is imported only when it is used."""

import importlib
from typing import Any

#: For `simem fit` and studies: each model's estimator, then its generator.
MODELS = {
    "piecewise": ("models.piecewise.fit:fit_piecewise", "simulation.piecewise:PiecewiseGenerator"),
    "parametric": ("models.parametric:fit_parametric", "simulation.causes:ParametricGenerator"),
    "proportional": (
        "models.proportional:fit_proportional",
        "simulation.causes:ProportionalGenerator",
    ),
    "prevalence": ("models.prevalence:fit_prevalence", "simulation.prevalence:PrevalenceGenerator"),
    "mixture": ("models.mixture.fit:fit_mixture", "simulation.mixture:MixtureGenerator"),
    "scale-mixture": (
        "models.mixture.scale:fit_scale_mixture",
        "simulation.mixture:ScaleMixtureGenerator",
    ),
    "regression": (
        "models.regression.fit:fit_regression",
        "simulation.regression:RegressionGenerator",
    ),
    "kaplan-meier": (
        "models.nonparametric.fit:fit_kaplan_meier",
        "simulation.causes:ParametricGenerator",
    ),
    "nelson-aalen": (
        "models.nonparametric.fit:fit_nelson_aalen",
        "simulation.causes:ParametricGenerator",
    ),
    "incidence": (
        "models.nonparametric.fit:fit_incidence",
        "simulation.causes:ParametricGenerator",
    ),
}
ESTIMATORS = {
    **{name: pair[0] for name, pair in MODELS.items()},
    "start-agreement": "design.agreement:start_agreement",
    "naive-incidence": "models.naive:naive_incidence",
    "naive-parametric": "models.naive:naive_parametric",
    "stage-two": "design.inspection:inspect_and_fit",
}
GENERATORS = {name: pair[1] for name, pair in MODELS.items()}


def module_of(target: str) -> str:
    return f"simem.{target.partition(':')[0]}"


def load(target: str) -> Any:
    return getattr(importlib.import_module(module_of(target)), target.partition(":")[2])
