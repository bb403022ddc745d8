name: coverage
description: How often the default, Wald and profile intervals cover the truth of masked models.
seed: 2005
replicates: 1000

x-design: &design
  generator: piecewise
  methods:
    default: {estimator: piecewise, cuts: [5, 10], at: [10, 30]}
    wald: {estimator: piecewise, cuts: [5, 10], at: [10, 30], interval: wald}
    profile: {estimator: piecewise, cuts: [5, 10], interval: profile}
  reference: profile
  pooled: &pooled
    all masks: {parameters: "mask[*|*]"}
    all hazards: {parameters: "hazard[*]", relative: true}
    all incidences: {parameters: "incidence[*]"}
x-fixed: &thesis {cuts: [5, 10], masking: {"1|2": [0.9, 0.5]}}
x-hazards: &hazards
  non_proportional: [[0.003, 0.02, 0.012], [0.0045, 0.01, 0.03]]
  proportional: [[0.003, 0.02, 0.012], [0.006, 0.04, 0.024]]

designs:
  small:
    <<: *design
    fixed: *thesis
    grid: {hazards: *hazards, n: [40, 100], stage2: [0, 0.05, 0.2, 0.5, 1]}
  large:
    <<: *design
    fixed: *thesis
    grid: {hazards: *hazards, n: [1000], stage2: [0]}
  other_truths:
    <<: *design
    replicates: 500
    fixed: {cuts: [5, 10], n: 100, censoring: 40, hazards: [[0.04, 0.02, 0.01], [0.01, 0.03, 0.05]]}
    grid: {stage2: [0, 0.05, 0.3]}
    cases:
      masked:
        "0.1, 0.6": {masking: {"1|2": [0.1, 0.6]}}
        "0.3, 0.3": {masking: {"1|2": [0.3, 0.3]}}
        "0.7, 0.95": {masking: {"1|2": [0.7, 0.95]}}
  three_causes:
    generator: piecewise
    replicates: 500
    fixed:
      cuts: [10]
      hazards: [[0.03, 0.01], [0.01, 0.03], [0.02, 0.02]]
      masking: {"1|2": [0.4, 0.2], "1|2|3": [0.2, 0.3, 0.5]}
      n: 200
    grid: {stage2: [0, 0.1, 0.3]}
    methods:
      default: {estimator: piecewise, cuts: [10], at: [20]}
      wald: {estimator: piecewise, cuts: [10], at: [20], interval: wald}
      profile: {estimator: piecewise, cuts: [10], interval: profile}
    pooled: *pooled
  weibull:
    generator: parametric
    replicates: 500
    fixed:
      components: [{shape: 0.8, scale: 14}, {shape: 2.5, scale: 10}]
      masking: {"1|2": [0.7, 0.4]}
      censoring: 15
      n: 80
    grid: {stage2: [0, 0.1, 0.3]}
    methods:
      default: {estimator: parametric, at: [8]}
      wald: {estimator: parametric, at: [8], interval: wald}
      profile: {estimator: parametric, interval: profile}
    pooled:
      all masks: {parameters: "mask[*|*]"}
      all shapes and scales: {parameters: ["shape[*]", "scale[*]"], relative: true}
      all incidences: {parameters: "incidence[*]"}

labels:
  hazards: Hazards
  masked: True masking
  design: Design
  other_truths: Two causes
  three_causes: Three causes
  weibull: Two Weibulls
  non_proportional: Non-proportional
  proportional: Proportional
  stage2: Share sent to stage two
  default: Default
  wald: Wald
  profile: Profile
  coverage_all: Coverage

tables:
  coverage: &coverage
    caption: >-
      Per cent of samples (Monte Carlo standard error) whose 95 % interval covers the truth, on the
      thesis's grid. A sample without an interval counts as a miss.
    note: There is no Wald interval for an estimate on the boundary or on a ridge.
    where:
      design: &grid [small, large]
      parameter: ["mask[1|2,1]", "mask[1|2,2]", all hazards, all incidences]
    rows: &cells [hazards, n, stage2]
    columns: [parameter, method]
    show: [coverage_all, mcse]
    percent: true
    digits: 1
  coverage_elsewhere:
    <<: *coverage
    caption: The same, away from the thesis's design.
    where: {design: [other_truths, three_causes, weibull], parameter: "all *"}
    rows: [design, masked, stage2]
  width:
    caption: Mean width (Monte Carlo standard error) of the intervals that exist.
    where: {design: *grid, parameter: ["mask[1|2,1]", "mask[1|2,2]"]}
    rows: *cells
    columns: [parameter, method]
    show: [width, mcse]

figures:
  coverage:
    caption: Coverage of 95 % intervals at n = 100. A sample without an interval counts as a miss.
    where: {design: small, n: 100, parameter: ["mask[1|2,1]", "mask[1|2,2]", all hazards]}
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
