name: stage_two_design
description: >-
  What planning stage two gains over random selection at the same budget, when the plan must use
  estimated parameters. The hazards and masking are the thesis's.
seed: 2005
replicates: 2000

x-fit: &fit {estimator: stage-two, cuts: [5, 10], budget: $budget, interval: wald}

designs:
  selection:
    generator: piecewise
    fixed:
      cuts: [5, 10]
      masking: {"1|2": [0.9, 0.5]}
      stage2: 1   # every cause is known to the simulation; a method sees only those it chooses
    grid:
      hazards:
        non_proportional: [[0.003, 0.02, 0.012], [0.0045, 0.01, 0.03]]
        proportional: [[0.003, 0.02, 0.012], [0.006, 0.04, 0.024]]
      n: [200, 2000]
      budget: [0.1, 0.2, 0.4]
    methods:
      random: {<<: *fit, selection: random}
      planned: {<<: *fit, aim: hazards}
      piloted: {<<: *fit, aim: hazards, pilot: 0.33}
      for_masking: {<<: *fit, aim: masking}
    reference: random
    pooled:
      all hazards: {parameters: "hazard[*]", relative: true}
      both masks: {parameters: "mask[1|2,*]"}

labels:
  hazards: Hazards
  non_proportional: Non-proportional
  proportional: Proportional
  budget: Share inspected
  random: Random
  planned: For hazards
  piloted: For hazards, after a pilot
  for_masking: For masking
  all hazards: Hazards
  both masks: Masking

tables:
  gain_hazards: &table
    caption: >-
      The summed squared relative error of the six hazards, as a multiple of random selection's
      (Monte Carlo standard error). Below 1 is a gain.
    note: Relative error stands in for the error of the logarithm, since an estimate may be zero.
    where: {parameter: all hazards}
    rows: [hazards, n, budget]
    show: [relative_mse, mcse]
  gain_masking:
    <<: *table
    caption: >-
      The summed squared error of the two masking probabilities, as a multiple of random
      selection's (Monte Carlo standard error).
    note: ""
    where: {parameter: both masks}
  coverage:
    caption: >-
      Mean per cent coverage of 95 % Wald intervals (Monte Carlo standard error). A parameter
      without an interval counts as a miss.
    where: {parameter: [all hazards, both masks]}
    rows: [parameter, hazards, n, budget]
    show: [coverage_all, mcse]
    percent: true
    digits: 1
    labels: {parameter: Of, hazards: Truth}

figures:
  gain:
    caption: The hazards' squared relative error against random selection's, with 95 % Monte Carlo intervals.
    where: {parameter: all hazards}
    x: budget
    y: relative_mse
    series: method
    panels: [hazards, n]
    line: 1
    y_label: Error, relative to random
