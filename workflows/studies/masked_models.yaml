name: masked_models
description: >-
  Three models of masked causes and two shortcuts, compared on cumulative incidence as masking
  grows. There are two Weibull causes, 300 units, 20 % censoring, and a fifth of the masked
  failures go to stage two.
seed: 2002
replicates: 1000

designs:
  weibull:
    generator: parametric
    fixed: {n: 300, stage2: 0.2, censoring: {kind: uniform, share: 0.2}}
    grid:
      components:
        proportional: [{shape: 1.5, scale: 10}, {shape: 1.5, scale: 13}]
        crossing: [{shape: 0.8, scale: 14}, {shape: 2.5, scale: 10}]
    cases:
      masked:   # cause 1's chance of being masked; cause 2's is half of it
        0 %: {masking: {}}
        20 %: {masking: {"1|2": [0.2, 0.1]}}
        40 %: {masking: {"1|2": [0.4, 0.2]}}
        60 %: {masking: {"1|2": [0.6, 0.3]}}
        80 %: {masking: {"1|2": [0.8, 0.4]}}
    methods:
      parametric: {estimator: parametric, family: weibull, at: &at [4, 10], interval: wald}
      piecewise: {estimator: piecewise, cuts: [2, 4, 7, 10], at: *at, interval: wald}
      proportional: {estimator: proportional, at: *at, interval: wald}
      drop: {estimator: naive-incidence, masked: drop, at: *at}
      censor: {estimator: naive-incidence, masked: censor, at: *at}

labels:
  components: Hazards
  components=proportional: Proportional hazards
  crossing: Crossing hazards
  masked: Cause 1 masked
  parametric: Weibull
  piecewise: Piecewise
  proportional: Proportional
  drop: Drop masked
  censor: Censor masked
  parameter: Quantity
  bias: Bias
  rmse: RMSE

tables:
  bias: &table
    caption: Bias (Monte Carlo standard error) of cause 1's cumulative incidence at times 4 and 10.
    where: {parameter: "incidence[1,*]"}
    rows: [components, parameter, masked]
    show: [bias, mcse]
  rmse:
    <<: *table
    caption: RMSE (Monte Carlo standard error) of cause 1's cumulative incidence at times 4 and 10.
    show: [rmse, mcse]
  coverage:
    <<: *table
    caption: Per cent coverage (Monte Carlo standard error) of 95 % Wald intervals for the same.
    show: [coverage_all, mcse]
    percent: true
    digits: 1

figures:
  rmse:
    caption: RMSE of cause 1's cumulative incidence, with 95 % Monte Carlo intervals.
    where: {parameter: "incidence[1,*]"}
    x: masked
    y: rmse
    series: method
    panels: [components, parameter]
