name: identifiability
description: >-
  How often a sample without stage two has one interior maximum, a maximum on the boundary, several
  maxima or a ridge. One group holds all the causes. Distance 0 is proportional hazards.
seed: 2004
replicates: 400

designs:
  map:
    generator: identifiability_design:simulate
    grid:
      n: [100, 1000, 10000]
      distance: [0, 0.25, 1]
    cases:
      causes:
        "2": {causes: 2, labels: [1, 2]}
        "3": {causes: 3, labels: [1, 2, 3]}
        "4": {causes: 4, labels: [1, 2, 3, 4]}
      intervals:   # the cuts are the generator's: quantiles of the unit exponential
        "2": {intervals: 2, cuts: [0.693147]}
        "3": {intervals: 3, cuts: [0.405465, 1.098612]}
        "4": {intervals: 4, cuts: [0.287682, 0.693147, 1.386294]}
        "5": {intervals: 5, cuts: [0.223144, 0.510826, 0.916291, 1.609438]}
    methods:
      global: {estimator: piecewise, cuts: $cuts, causes: $labels, se: none, diagnose: true}

labels:
  causes: Causes
  intervals: Intervals
  n: Sample size
  distance: Distance
  causes=2: 2 causes
  causes=3: 3 causes
  causes=4: 4 causes
  diagnosis[interior]: Interior
  diagnosis[boundary]: Boundary
  diagnosis[several]: Several maxima
  diagnosis[ridge]: Ridge

tables:
  proportional: &table
    caption: Per cent of samples of each kind, with proportional hazards (distance 0).
    note: A Monte Carlo standard error here is at most 2.5 points at 400 replicates.
    where:
      distance: 0
      parameter: &kinds ["diagnosis[interior]", "diagnosis[boundary]", "diagnosis[several]", "diagnosis[ridge]"]
    rows: [causes, intervals, n]
    columns: [parameter]
    show: [mean]
    percent: true
    digits: 0
  near_proportional:
    <<: *table
    caption: Per cent of samples of each kind, near proportional hazards (distance 0.25).
    where: {distance: 0.25, parameter: *kinds}
  far_from_proportional:
    <<: *table
    caption: Per cent of samples of each kind, far from proportional hazards (distance 1).
    where: {distance: 1, parameter: *kinds}

figures:
  interior:
    caption: The share of samples with one interior maximum, with 95 % Monte Carlo intervals.
    where: {parameter: "diagnosis[interior]"}
    x: n
    log_x: true
    series: intervals
    panels: [distance, causes]
    y_label: Share with one interior maximum
    labels: {intervals=2: 2 intervals, intervals=3: 3 intervals, intervals=4: 4 intervals, intervals=5: 5 intervals}
  kinds:
    caption: The kinds of sample at n = 1,000, with 95 % Monte Carlo intervals.
    where: {n: 1000, parameter: *kinds}
    x: intervals
    series: parameter
    panels: [distance, causes]
    y_label: Share of samples
