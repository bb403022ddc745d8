name: coverage
description: How often Wald and profile-likelihood intervals cover the truth, on the thesis's grid.
seed: 2005
replicates: 1000

x-design: &design
  generator: piecewise
  fixed:
    cuts: [5, 10]
    masking: {"1|2": [0.9, 0.5]}
  methods:
    wald: {estimator: piecewise, cuts: [5, 10], interval: wald}
    profile: {estimator: piecewise, cuts: [5, 10], interval: profile}
  pooled:
    all hazards: {parameters: "hazard[*]", relative: true}
x-hazards: &hazards
  non_proportional: [[0.003, 0.02, 0.012], [0.0045, 0.01, 0.03]]
  proportional: [[0.003, 0.02, 0.012], [0.006, 0.04, 0.024]]

designs:
  small:
    <<: *design
    grid: {hazards: *hazards, n: [40, 100], stage2: [0, 0.05, 0.2, 0.5, 1]}
  large:
    <<: *design
    grid: {hazards: *hazards, n: [1000], stage2: [0]}

labels:
  hazards: Hazards
  non_proportional: Non-proportional
  proportional: Proportional
  stage2: Share sent to stage two
  wald: Wald
  profile: Profile
  coverage_all: Coverage

tables:
  coverage:
    caption: >-
      Per cent of samples (Monte Carlo standard error) whose 95 % interval covers the truth. A
      sample without an interval counts as a miss.
    note: There is no Wald interval for an estimate on the boundary or on a ridge.
    where: {parameter: ["mask[1|2,1]", "mask[1|2,2]", all hazards]}
    rows: &cells [hazards, n, stage2]
    columns: [parameter, method]
    show: [coverage_all, mcse]
    percent: true
    digits: 1
  coverage_where_given:
    caption: >-
      Per cent coverage among the samples that have an interval (how many do), for the masking
      probabilities.
    where: {parameter: ["mask[1|2,1]", "mask[1|2,2]"]}
    rows: *cells
    columns: [parameter, method]
    show: [coverage, n_intervals]
    percent: true
    digits: 1
  width:
    caption: Mean width (Monte Carlo standard error) of the intervals that exist.
    where: {parameter: ["mask[1|2,1]", "mask[1|2,2]"]}
    rows: *cells
    columns: [parameter, method]
    show: [width, mcse]

figures:
  coverage:
    caption: Coverage of 95 % intervals at n = 100. A sample without an interval counts as a miss.
    where: {n: 100, parameter: ["mask[1|2,1]", "mask[1|2,2]", all hazards]}
    x: stage2
    y: coverage_all
    series: method
    panels: [hazards, parameter]
    line: 0.95
    labels:
      stage2: Sent to stage two (%)
      stage2=0.05: "5"
      stage2=0.2: "20"
      stage2=0.5: "50"
      stage2=1: "100"
