name: field_data
description: >
  Masked causes, covariates, late entry and inspection intervals together, beside two shortcuts:
  dropping the failures whose cause is open, and taking each interval's midpoint as the time.
seed: 14
replicates: 1000

x-model: &model {covariates: load + site, interval: wald}

designs:
  field:
    generator: parametric
    fixed:
      n: 1000
      components: [{shape: 0.9, scale: 12}, {shape: 2.2, scale: 9}]
      covariates: {load: {mean: 0, sd: 1}, site: [0, 1]}
      coef: {load: [0.5, -0.3], site: [-0.4, 0.6]}
      masking: {"1|2": [0.6, 0.25]}
      stage2: 0.25
      entry: {kind: uniform, time: 3}
      censoring: 9
      inspection: {every: 4, share: 0.8}
    methods:
      likelihood: {estimator: parametric, <<: *model}
      drop: {estimator: naive-parametric, shortcut: drop, <<: *model}
      midpoint: {estimator: naive-parametric, shortcut: midpoint, <<: *model}

labels:
  likelihood: Whole likelihood
  drop: Masked dropped
  midpoint: Midpoints
  parameter: Parameter
  bias: Bias
  coverage: Coverage

tables:
  bias:
    caption: Bias at n = 1,000, with its Monte Carlo standard error in brackets.
    where: &shown {parameter: ["coef[*]", "shape[*]"]}
    show: [bias, mcse]
    truth: true
  coverage:
    caption: Coverage of 95 % Wald intervals, in per cent.
    where: *shown
    show: [coverage, mcse]
    percent: true
    digits: 1

figures:
  bias:
    caption: Bias of the coefficients and shapes, with 95 % Monte Carlo intervals.
    where: *shown
    x: parameter
    y: bias
    series: method
    line: 0
