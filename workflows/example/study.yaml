name: example
description: What ignoring censoring does to an estimate of an exponential rate.
seed: 1
replicates: 200

designs:
  censored:
    generator: model:simulate     # the function simulate, in model.py beside this file
    fixed: {rate: 0.5}
    grid:                         # every combination is a cell
      n: [25, 100]
      follow_up: [2, 4, 8]
    truth: {rate: $rate}          # $rate is the cell's argument of that name
    methods:                      # both see the same samples
      likelihood: {estimator: model:likelihood}
      naive: {estimator: model:ignore_censoring}

labels: {follow_up: Follow-up, bias: Bias, rmse: RMSE, coverage: Coverage}

tables:
  performance:
    caption: Estimates of the rate, with Monte Carlo standard errors in brackets.
    where: {parameter: rate, measure: [bias, rmse, coverage]}
    rows: [n, follow_up]
    columns: [method, measure]

figures:
  bias:
    caption: Bias of the rate, with 95 % Monte Carlo intervals.
    where: {parameter: rate}
    x: follow_up
    y: bias
    series: method
    panels: n
    line: 0
