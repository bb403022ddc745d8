name: censored_regression
description: >-
  Schmee and Hahn's iterative least squares against maximum likelihood by EM, as censoring grows.
  The design is the motorettes': four temperatures, and a test that ends at a fixed time.
seed: 1979
replicates: 2000

designs:
  motorettes:
    generator: regression
    fixed:
      covariates: {x: [2.363, 2.256, 2.159, 2.028]}
      coef: {Intercept: -6, x: 4.3}
      sigma: 0.25
      response: log10
      censoring: {kind: fixed, share: $censored}
    grid:
      n: [40, 200]
      censored: [0, 0.2, 0.4, 0.6, 0.7]
    methods:
      em: {estimator: regression, formula: log10(time) ~ x}
      least_squares: {estimator: regression, formula: log10(time) ~ x, solver: least-squares}

labels:
  em: EM
  least_squares: Least squares
  censored: Share censored
  coef[x]: Slope
  sigma: Sigma
  bias: Bias
  rmse: RMSE
  coverage: Coverage

tables:
  slope: &table
    caption: Bias, RMSE and coverage of 95 % intervals for the slope, 4.3 (Monte Carlo standard error).
    note: The least-squares intervals use the errors of the last fit, as if nothing were censored.
    where: {parameter: "coef[x]", measure: [bias, rmse, coverage]}
    rows: [n, censored]
    columns: [measure, method]
  sigma:
    <<: *table
    caption: Bias, RMSE and coverage of 95 % intervals for sigma, 0.25 (Monte Carlo standard error).
    where: {parameter: sigma, measure: [bias, rmse, coverage]}

figures:
  coverage:
    caption: Coverage of 95 % intervals, with 95 % Monte Carlo intervals.
    where: {parameter: ["coef[x]", sigma]}
    x: censored
    y: coverage
    series: method
    panels: [parameter, n]
    line: 0.95
