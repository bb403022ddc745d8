name: thesis_precise
description: >-
  Tables 6.1 to 6.5 of Michaud (2005) at 100,000 replicates a cell, so with a tenth of their Monte
  Carlo error. The first 1,000 are those of the thesis study.
seed: 2005
replicates: 100000

x-design: &design
  generator: piecewise
  fixed: {cuts: [5, 10], masking: {"1|2": [0.9, 0.5]}}
  methods:
    em: {estimator: piecewise, cuts: [5, 10], solver: em, start: flat, se: none}
x-hazards: &hazards
  non_proportional: [[0.003, 0.02, 0.012], [0.0045, 0.01, 0.03]]
  proportional: [[0.003, 0.02, 0.012], [0.006, 0.04, 0.024]]

designs:
  stage_two:
    <<: *design
    grid: {hazards: *hazards, n: [40, 100], stage2: [0.05, 0.2, 0.5, 1]}
  no_stage_two:
    <<: *design
    grid: {hazards: *hazards, n: [40, 100, 1000], stage2: [0]}

labels:
  hazards: Hazards
  non_proportional: Non-proportional
  proportional: Proportional
  n: Sample size
  stage2: Masked units sent to stage two
  stage2=0: 0 %
  stage2=0.05: 5 %
  stage2=0.2: 20 %
  stage2=0.5: 50 %
  stage2=1: 100 %
  parameter: Parameter

tables:
  means: &table
    caption: Mean of plain EM's estimates (Monte Carlo standard error).
    where: {parameter: ["hazard[*]", "mask[1|2,*]"]}
    rows: [hazards, n, parameter]
    columns: [stage2]
    show: [mean, mcse]
    truth: true
    digits: {"hazard*": 6, "*": 4}
  deviations:
    <<: *table
    caption: Standard deviation of plain EM's estimates.
    show: [sd]
  iterations:
    caption: Mean (median) number of iterations.
    where: {parameter: iterations}
    rows: [hazards, n]
    columns: [stage2]
    show: [mean, median]
    digits: 1
