name: beside_r
description: simem's censored regression beside R's survival::survreg, on the same samples.
seed: 1
replicates: 500

designs:
  lognormal:
    generator: regression
    fixed:
      covariates: {x: [0, 1, 2, 3]}
      coef: {Intercept: 1, x: 0.5}
      sigma: 0.8
      censoring: {kind: uniform, share: 0.3}
    grid: {n: [40, 100]}
    methods:
      survreg: {estimator: "beside_r.R:fit"}
      simem: {estimator: regression, formula: log(time) ~ x}

tables:
  performance:
    caption: The two fit the same model, so their measures agree (Monte Carlo standard errors).
    where: {measure: [bias, sd, model_se]}
    rows: [n, parameter]
    columns: [measure, method]
    digits: 4

figures:
  agreement:
    kind: scatter
    caption: Each sample's estimates by the two.
    where: {n: 40}
