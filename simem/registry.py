"""The built-in estimators and generators by name. Each is imported only when it is used."""

import importlib
from typing import Any

#: For `simem fit` and studies: each model's estimator, then its generator.
MODELS = {
    "piecewise": ("masked.piecewise:fit_piecewise", "masked.generators:PiecewiseGenerator"),
    "parametric": ("masked.parametric:fit_parametric", "masked.parametric:ParametricGenerator"),
    "proportional": (
        "masked.proportional:fit_proportional",
        "masked.proportional:ProportionalGenerator",
    ),
    "prevalence": ("masked.prevalence:fit_prevalence", "masked.prevalence:PrevalenceGenerator"),
    "mixture": ("mixtures.fit:fit_mixture", "mixtures.generators:MixtureGenerator"),
    "scale-mixture": (
        "mixtures.scale:fit_scale_mixture",
        "mixtures.generators:ScaleMixtureGenerator",
    ),
    "regression": ("regression.fit:fit_regression", "regression.generator:RegressionGenerator"),
    "kaplan-meier": ("nonparametric.fit:fit_kaplan_meier", "masked.parametric:ParametricGenerator"),
    "nelson-aalen": ("nonparametric.fit:fit_nelson_aalen", "masked.parametric:ParametricGenerator"),
    "incidence": ("nonparametric.fit:fit_incidence", "masked.parametric:ParametricGenerator"),
}
ESTIMATORS = {
    **{name: pair[0] for name, pair in MODELS.items()},
    "start-agreement": "masked.agreement:start_agreement",
    "naive-incidence": "masked.naive:naive_incidence",
    "stage-two": "masked.inspection:inspect_and_fit",
}
GENERATORS = {name: pair[1] for name, pair in MODELS.items()}


def module_of(target: str) -> str:
    return f"simem.{target.partition(':')[0]}"


def load(target: str) -> Any:
    return getattr(importlib.import_module(module_of(target)), target.partition(":")[2])
