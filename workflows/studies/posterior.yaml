name: posterior
description: >-
  The posterior mean beside the highest maximum and plain EM, over a grid of true masking
  probabilities. The hazards are the thesis's, with 100 units.
seed: 2005
replicates: 400

x-fit: &fit {estimator: piecewise, cuts: [5, 10]}

designs:
  masking:
    generator: piecewise
    fixed: {cuts: [5, 10], n: 100, masking: {"1|2": [$first, $second]}}
    grid:
      hazards:
        non_proportional: [[0.003, 0.02, 0.012], [0.0045, 0.01, 0.03]]
        proportional: [[0.003, 0.02, 0.012], [0.006, 0.04, 0.024]]
      stage2: [0, 0.05, 0.2]
      first: [0.1, 0.5, 0.9]
      second: [0.1, 0.5, 0.9]
    methods:
      em: {<<: *fit, solver: em, se: none}
      global: {<<: *fit, se: none}
      jeffreys: {<<: *fit, solver: posterior, prior: jeffreys, draws: 1000}
      uniform: {<<: *fit, solver: posterior, prior: uniform, draws: 1000}
    pooled:
      both masks: {parameters: "mask[1|2,*]"}
      all hazards: {parameters: "hazard[*]", relative: true}

labels:
  hazards: Hazards
  non_proportional: Non-proportional
  proportional: Proportional
  stage2: Share sent to stage two
  first: Cause 1 masked
  second: Cause 2 masked
  em: Plain EM
  global: Highest maximum
  jeffreys: Posterior, Jeffreys
  uniform: Posterior, uniform
  rmse: RMSE

tables:
  rmse:
    caption: RMSE (Monte Carlo standard error) of the two masking probabilities, and of the hazards as shares of their true values.
    where: {parameter: [both masks, all hazards]}
    rows: &cells [hazards, stage2, first, second]
    columns: [parameter, method]
    show: [rmse, mcse]
  coverage:
    caption: Per cent coverage (Monte Carlo standard error) of central 95 % posterior intervals.
    where: {parameter: ["mask[1|2,1]", "mask[1|2,2]", all hazards], method: [jeffreys, uniform]}
    rows: *cells
    columns: [parameter, method]
    show: [coverage_all, mcse]
    percent: true
    digits: 1

figures:
  rmse:
    caption: RMSE of the two masking probabilities under non-proportional hazards, with 95 % Monte Carlo intervals.
    where: {parameter: both masks, hazards: non_proportional}
    x: first
    y: rmse
    series: method
    panels: [stage2, second]
    labels:
      stage2=0: No stage two
      stage2=0.05: 5 % inspected
      stage2=0.2: 20 % inspected
      second=0.1: cause 2 masked 0.1
      second=0.5: cause 2 masked 0.5
      second=0.9: cause 2 masked 0.9
