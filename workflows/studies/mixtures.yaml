name: mixtures
description: >-
  The simulated examples of Bordes and Chauveau's slides as Monte Carlo designs, and their fits to
  real data. The slides give the share censored but not the censoring law, which is uniform here.
seed: 2016
replicates: 500

designs:
  exponential:
    generator: mixture
    fixed:
      weights: [0.3333333333333333, 0.6666666666666667]
      components: [{rate: 1}, {rate: 0.2}]
      censoring: {kind: uniform, share: 0.33}
    grid: {n: [200, 1000]}
    methods:
      em: {estimator: mixture}
      em_tdz: {estimator: mixture, complete: tdz, starts: 1, iterations: 10000}
      em_xz: {estimator: mixture, complete: xz, starts: 1, iterations: 10000}
      stochastic: {estimator: mixture, solver: stochastic}

  semiparametric:
    generator: scale-mixture
    fixed: {weight: 0.3, xi: 0.1, baseline: {mu: 1, sigma: 0.5}}
    cases:
      sample:
        n = 100, uncensored: {n: 100}
        n = 200, 10 % censored: {n: 200, censoring: {kind: uniform, share: 0.1}}
    methods:
      semiparametric: {estimator: scale-mixture, iterations: 200, draws: 50}
      lognormal: {estimator: mixture, family: lognormal}

  aml:
    data: dataset:aml
    methods:
      aml: {estimator: mixture, family: exponential}
  melanoma:
    data: dataset:melanoma
    methods:
      melanoma: {estimator: mixture, family: weibull}
  fans:
    data: dataset:fans
    methods:
      fans: {estimator: mixture, family: weibull}

labels:
  em: Accelerated EM
  em_tdz: EM on (t, d, z)
  em_xz: EM on (x, z)
  stochastic: Stochastic EM
  method=semiparametric: Semiparametric
  lognormal: Two lognormals
  aml: AML
  melanoma: Melanoma
  fans: Fans
  sample: Sample
  method: Method
  parameter: Parameter
  n: Sample size
  truth: "True"
  mean: Mean
  sd: SD
  rmse: RMSE
  coverage: Coverage

tables:
  exponential:
    caption: Two exponentials with a third of the units censored (Monte Carlo standard error).
    note: >-
      The two plain EM runs use one start and stop at 10,000 iterations, which they reach when a
      rate runs to zero. Coverage is among the fits that have an interval.
    where: {design: exponential, parameter: ["weight[1]", "rate[*]"], measure: &measures [truth, mean, sd, rmse, coverage]}
    rows: [n, parameter, method]
    columns: [measure]
  iterations:
    caption: Mean (standard deviation) of plain EM's iterations under each choice of complete data.
    where: {design: exponential, method: "em_*", parameter: iterations}
    rows: [n]
    digits: 0
  semiparametric:
    caption: The scale mixture with a lognormal baseline (Monte Carlo standard error).
    where: {design: semiparametric, parameter: ["weight[1]", xi], measure: *measures}
    rows: [sample, parameter, method]
    columns: [measure]
    digits: 4
  real_data:
    caption: Mixtures fitted to real data (standard error).
    note: >-
      For AML and melanoma, the second component has run to rate zero: it holds units that never
      fail, so it has no finite scale, its shape means nothing, and neither has a standard error.
    where: {design: [aml, melanoma, fans], parameter: ["weight[1]", "rate[*]", "shape[*]", "scale[*]", loglik]}
    show: [mean, model_se]
    digits: {"scale*": 0, "rate*": 4, "*": 3}

figures:
  real_data:
    kind: fit
    caption: Fitted mixtures over Kaplan-Meier curves, for the AML, melanoma and fan data.
    where: {design: [aml, melanoma, fans]}
  exponential:
    caption: RMSE for two exponentials, with 95 % Monte Carlo intervals.
    where: {design: exponential, parameter: ["weight[1]", "rate[*]"]}
    x: n
    log_x: true
    y: rmse
    series: method
    panels: parameter
    share_y: false
