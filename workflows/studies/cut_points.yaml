name: cut_points
description: >-
  Do different cuts for each cause cure non-identifiability? Shared cuts at 5 and 10 are right for
  every truth here. Staggered cuts (cause 1 at 5, cause 2 at 10) are right for the first two, and
  wrong for the thesis's two. There is no stage two.
seed: 2004
replicates: 1000

x-fit: &fit {estimator: piecewise, at: [10, 30], interval: wald, diagnose: true}
x-candidates: &candidates [2.5, 5, 7.5, 10, 15, 20]

designs:
  cuts:
    generator: piecewise
    fixed:
      cuts: [5, 10]
      masking: {"1|2": [0.9, 0.5]}
    grid:
      hazards:
        staggered: [[0.003, 0.02, 0.02], [0.01, 0.01, 0.03]]
        constant: [[0.012, 0.012, 0.012], [0.024, 0.024, 0.024]]
        non_proportional: [[0.003, 0.02, 0.012], [0.0045, 0.01, 0.03]]
        proportional: [[0.003, 0.02, 0.012], [0.006, 0.04, 0.024]]
      n: [200, 2000]
    methods:
      shared: {<<: *fit, cuts: [5, 10]}
      staggered: {<<: *fit, cuts: {1: [5], 2: [10]}}
      aic: {<<: *fit, cuts: aic, candidates: *candidates}
      bic: {<<: *fit, cuts: bic, candidates: *candidates}

labels:
  hazards: Truth
  hazards=staggered: Staggered (right)
  constant: Constant (right)
  non_proportional: Non-proportional (wrong)
  proportional: Proportional (wrong)
  method: Cuts
  shared: Shared
  staggered: Staggered
  aic: By AIC
  bic: By BIC
  bias: Bias
  rmse: RMSE
  coverage_all: Coverage
  diagnosis[interior]: Interior
  diagnosis[boundary]: Boundary
  diagnosis[several]: Several maxima
  diagnosis[ridge]: Ridge

tables:
  incidence: &table
    caption: >-
      Cause 1's cumulative incidence at time 30 (Monte Carlo standard error). Each truth says
      whether the staggered cuts are right for it.
    note: Coverage is of 95 % Wald intervals, and a sample without an interval counts as a miss.
    where: {parameter: "incidence[1,30]", measure: [bias, rmse, coverage_all]}
    rows: [hazards, n, method]
    columns: [measure]
  masking:
    <<: *table
    caption: The masking probability of cause 2, 0.5 (Monte Carlo standard error).
    where: {parameter: "mask[1|2,2]", measure: [bias, rmse, coverage_all]}
  diagnosis:
    caption: Per cent of samples of each kind (Monte Carlo standard error).
    where:
      parameter: ["diagnosis[interior]", "diagnosis[boundary]", "diagnosis[several]", "diagnosis[ridge]"]
    rows: [hazards, n, method]
    columns: [parameter]
    show: [mean, mcse]
    percent: true
    digits: 1

figures:
  rmse:
    caption: >-
      RMSE of cause 1's cumulative incidence at time 30, with 95 % Monte Carlo intervals. Each
      title says whether the staggered cuts are right.
    where: {parameter: "incidence[1,30]"}
    x: n
    log_x: true
    y: rmse
    series: method
    panels: hazards
    labels: {n: Sample size}
