name: thesis
description: >-
  Chapter 6 of Michaud (2005): EM for competing risks with masked causes and piecewise-constant
  hazards. The stopping rule, the stage-two sample and the flat start are inferred, since the
  thesis does not state them.
seed: 2005
replicates: 1000

x-model: &model
  cuts: [5, 10]
  masking: {"1|2": [0.9, 0.5]}
x-hazards: &hazards
  non_proportional: &non_proportional [[0.003, 0.02, 0.012], [0.0045, 0.01, 0.03]]
  proportional: &proportional [[0.003, 0.02, 0.012], [0.006, 0.04, 0.024]]
x-em: &em {estimator: piecewise, cuts: [5, 10], solver: em, start: flat, se: none}
x-global: &global {estimator: piecewise, cuts: [5, 10], se: none}
x-moderate: &moderate [[0.5, 0.5], [0.1, 0.9], [0.9, 0.1]]
x-extreme: &extreme [[0.5, 0.5], [0.001, 0.999], [0.999, 0.001]]
x-parameters: &parameters
  ["hazard[*]", "mask[1,1]", "mask[1|2,1]", "mask[1|2,2]", "mask[2,2]"]
x-masks: &masks ["mask[1|2,1]", "mask[1|2,2]"]

# Cells with equal arguments have the same samples, whichever design they stand in.
designs:
  stage_two:
    generator: piecewise
    fixed: *model
    grid: {hazards: *hazards, n: [40, 100], stage2: [0.05, 0.2, 0.5, 1]}
    methods: {em: *em, global: *global}

  no_stage_two:
    generator: piecewise
    fixed: *model
    grid: {hazards: *hazards, n: [40, 100, 1000], stage2: [0]}
    methods: {em: {<<: *em, diagnose: true}, global: *global}

  starts:
    generator: piecewise
    fixed: *model
    grid: {hazards: *hazards, n: [100, 1000], stage2: [0]}
    methods:
      moderate_starts: {estimator: start-agreement, cuts: [5, 10], starts: *moderate}
      extreme_starts: {estimator: start-agreement, cuts: [5, 10], starts: *extreme}

  other_starts:
    generator: piecewise
    fixed: *model
    grid: {hazards: {proportional: *proportional}, n: [1000], stage2: [0]}
    methods:
      em_from_low_high: {<<: *em, start: [0.1, 0.9]}
      em_from_high_low: {<<: *em, start: [0.9, 0.1]}

  two_intervals:
    generator: piecewise
    fixed: *model
    grid: {hazards: {non_proportional: *non_proportional}, n: [100], stage2: [0]}
    methods:
      moderate_starts: {estimator: start-agreement, cuts: [10], starts: *moderate}
      extreme_starts: {estimator: start-agreement, cuts: [10], starts: *extreme}

  mice:
    data: dataset:mice
    methods:
      four_intervals: {<<: *em, cuts: [548, 730, 913], se: bootstrap, draws: 300}
      three_intervals: {<<: *em, cuts: [730, 913], se: bootstrap, draws: 300}

  all_mice:
    data: dataset:mice_all
    methods:
      dinse: {estimator: prevalence, cuts: [548, 730, 913], se: none}

  mice_resampled:
    generator: resample
    replicates: 300
    fixed: {data: dataset:mice}
    methods:
      four_intervals: {<<: *em, cuts: [548, 730, 913]}
      three_intervals: {<<: *em, cuts: [730, 913]}

  drives:
    data: dataset:hard_drives_reconstructed
    methods:
      reconstructed: {estimator: piecewise, cuts: [1, 2, 3], se: supplemented, interval: wald}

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
  method: Method
  em: Plain EM
  global: Global search
  moderate_starts: Moderate starts
  extreme_starts: Extreme starts
  four_intervals: Four intervals
  three_intervals: Three intervals
  dinse: Dinse's model
  rmse: RMSE
  bias: Bias

tables:
  table_6_1:
    caption: >-
      Mean (standard deviation) of the EM estimates for non-proportional hazards and n = 100, by
      the share of masked units sent to stage two.
    where: {method: em, hazards: non_proportional, n: 100, parameter: *parameters}
    columns: [stage2]
    digits: &digits {"hazard*": 4, "*": 3}
    truth: true
  table_6_2:
    caption: >-
      Mean (standard deviation) of the EM estimates for proportional hazards and n = 100, by the
      share of masked units sent to stage two.
    where: {method: em, hazards: proportional, n: 100, parameter: *parameters}
    columns: [stage2]
    digits: *digits
    truth: true
  table_6_3:
    caption: Mean (standard deviation) of the EM estimates without stage two.
    where: {method: em, stage2: 0, parameter: *parameters}
    rows: [hazards, parameter]
    columns: [n]
    digits: *digits
    truth: true
  table_6_4:
    caption: >-
      Mean (standard deviation) of EM's iterations for n = 100, by the share of masked units sent
      to stage two.
    where: {method: em, n: 100, parameter: iterations}
    rows: [hazards]
    columns: [stage2]
    digits: 0
  table_6_5:
    caption: Mean (standard deviation) of EM's iterations without stage two.
    where: {method: em, stage2: 0, parameter: iterations}
    rows: [hazards]
    columns: [n]
    digits: 0
  table_6_6:
    caption: >-
      Per cent of samples (Monte Carlo standard error) in which EM agrees to 0.001 from three
      starts, without stage two, and why the others disagree.
    note: >-
      The starts give the two masking probabilities. Moderate: (0.5, 0.5), (0.1, 0.9), (0.9, 0.1).
      Extreme: (0.5, 0.5), (0.001, 0.999), (0.999, 0.001).
    where: {design: starts, parameter: [agree, separate_maxima, ridge, stopped_early]}
    rows: [method, parameter]
    columns: [hazards, n]
    show: [mean, mcse]
    percent: true
    digits: 1
    labels:
      method: Starts
      parameter: Outcome
      moderate_starts: Moderate
      extreme_starts: Extreme
      agree: Agree
      separate_maxima: "Disagree: separate maxima"
      ridge: "Disagree: a ridge"
      stopped_early: "Disagree: EM stopped early"
  two_interval_check:
    caption: >-
      Per cent of samples (Monte Carlo standard error) by whether EM agrees from three starts and
      by which conditions of the exact solution hold. Non-proportional hazards, n = 100, fitted
      with one cut at 10.
    note: The complete condition implies the thesis's. The starts are those of Table 6.6.
    where:
      design: two_intervals
      parameter: ["agree[*]", "disagree[*]"]
    columns: [method]
    show: [mean, mcse]
    percent: true
    digits: 1
    labels:
      parameter: Outcome and condition
      agree[complete]: Agree; both conditions hold
      agree[thesis_only]: Agree; only the thesis's holds
      agree[neither]: Agree; neither holds
      disagree[complete]: Disagree; both conditions hold
      disagree[thesis_only]: Disagree; only the thesis's holds
      disagree[neither]: Disagree; neither holds
  table_6_7:
    caption: >-
      Masking probabilities of the mice (bootstrap standard error, 300 samples). Cause 1 is the
      disease. Dinse's model is fitted to all 58 mice, and the others to the 33 with the disease.
    where: {design: [mice, all_mice], parameter: *masks}
    show: [mean, model_se]
  table_6_8:
    caption: Masking probabilities of the hard drives (standard error).
    note: &reconstruction >-
      The records are not public. Our column fits counts that were reconstructed from the thesis's
      own estimates, so matching those is by construction and confirms nothing. Its standard errors
      are by supplemented EM, with the zero held fixed; they differ from the thesis's for an
      unknown reason. The other columns are quoted from the thesis.
    where:
      design: drives
      parameter: ["mask[1|3,1]", "mask[1|3,3]", "mask[1|2|3,*]"]
    columns: [source]
    show: [mean, model_se]
    digits: {model_se: 4, "*": 3}
    labels: &ours {simem: "Reconstructed counts, no stage two"}
  table_6_9:
    caption: Yearly hazards of the hard drives (standard error), by cause and year.
    note: *reconstruction
    where: {design: drives, parameter: "hazard[*]"}
    columns: [source]
    show: [mean, model_se]
    digits: {model_se: 4, "*": 5}
    labels: *ours
  n_40:
    caption: >-
      Mean (standard deviation) of the EM estimates for n = 40, by the share of masked units sent
      to stage two. The thesis ran this grid but did not print it.
    where: {method: em, n: 40, parameter: *parameters}
    rows: [hazards, parameter]
    columns: [stage2]
    digits: *digits
    truth: true
  global_against_em:
    caption: >-
      Bias and RMSE (Monte Carlo standard error) of plain EM and of the global search, without
      stage two.
    where: {design: no_stage_two, parameter: *masks, measure: [bias, rmse]}
    rows: [hazards, n, parameter]
    columns: [method, measure]
  em_below_highest:
    caption: >-
      Per cent of samples (Monte Carlo standard error) in which plain EM from the flat start ends
      below the highest maximum, without stage two.
    where: {design: no_stage_two, method: em, parameter: "diagnosis[below_highest]"}
    rows: [hazards]
    columns: [n]
    show: [mean, mcse]
    percent: true
    digits: 1

figures:
  figure_6_1: &by_stage_two
    caption: The masking probability of cause 1 against the share sent to stage two, n = 100.
    where: {method: em, n: 100, parameter: "mask[1|2,1]"}
    x: stage2
    series: hazards
    bars: sd
    truth: true
    y_label: Masking of cause 1, mean ± SD
    labels: &per_cent
      stage2: Masked units sent to stage two (%)
      stage2=0: "0"
      stage2=0.05: "5"
      stage2=0.2: "20"
      stage2=0.5: "50"
      stage2=1: "100"
  figure_6_2:
    <<: *by_stage_two
    caption: The masking probability of cause 2 against the share sent to stage two, n = 100.
    where: {method: em, n: 100, parameter: "mask[1|2,2]"}
    y_label: Masking of cause 2, mean ± SD
  figure_6_3: &by_size
    caption: The masking probability of cause 1 against the sample size, without stage two.
    where: {method: em, stage2: 0, parameter: "mask[1|2,1]"}
    x: n
    log_x: true
    series: hazards
    bars: sd
    truth: true
    y_label: Masking of cause 1, mean ± SD
  figure_6_4:
    <<: *by_size
    caption: The masking probability of cause 2 against the sample size, without stage two.
    where: {method: em, stage2: 0, parameter: "mask[1|2,2]"}
    y_label: Masking of cause 2, mean ± SD

published:
  - source: Michaud (2005)
    file: thesis_published.csv
    where: {method: em}
    replicates: 1000
    varies:
      - where: {hazards: proportional, n: 1000}
        over: {method: [em, "em_from_*"]}
        verdict: &starts depends on the starts
  - source: Michaud (2005)
    title: Table 6.6
    note: Ours is for the moderate starts, and the range takes in the extreme ones.
    where: {design: starts, method: moderate_starts}
    replicates: 100
    varies: &over_starts [{over: {method: "*_starts"}, verdict: *starts}]
    values:
      - {hazards: non_proportional, n: 100, parameter: agree, mean: "0.53"}
      - {hazards: non_proportional, n: 1000, parameter: agree, mean: "0.95"}
      - {hazards: proportional, n: 100, parameter: agree, mean: "0.62"}
      - {hazards: proportional, n: 1000, parameter: agree, mean: "0.72"}
  - source: Michaud (2005)
    title: section 6.2.3
    note: >-
      In the thesis, 60 of 100 samples met its condition, all among the 62 that agreed. The share
      that meets the condition does not depend on the starts.
    where: {design: two_intervals, method: moderate_starts}
    replicates: 100
    varies: [{where: {parameter: agree}, over: {method: "*_starts"}, verdict: *starts}]
    values:
      - {parameter: agree, mean: "0.62"}
      - {parameter: thesis_condition, mean: "0.60"}
  - source: Michaud (2005)
    title: Table 6.7, estimates
    values:
      - {design: mice, method: four_intervals, parameter: "mask[1|2,1]", mean: "0.259"}
      - {design: mice, method: four_intervals, parameter: "mask[1|2,2]", mean: "0.144"}
      - {design: mice, method: three_intervals, parameter: "mask[1|2,1]", mean: "0.289"}
      - {design: mice, method: three_intervals, parameter: "mask[1|2,2]", mean: "0.126"}
      - {design: all_mice, method: dinse, parameter: "mask[1|2,1]", mean: "0.259"}
      - {design: all_mice, method: dinse, parameter: "mask[1|2,2]", mean: "0.144"}
  - source: Michaud (2005)
    title: Table 6.7, bootstrap standard errors
    note: >-
      Ours come from a second set of resamples, run as replicates so that they have a Monte Carlo
      error. They therefore differ a little from those in the table.
    where: {design: mice_resampled}
    replicates: 300
    values:
      - {method: four_intervals, parameter: "mask[1|2,1]", sd: "0.211"}
      - {method: four_intervals, parameter: "mask[1|2,2]", sd: "0.118"}
      - {method: three_intervals, parameter: "mask[1|2,1]", sd: "0.204"}
      - {method: three_intervals, parameter: "mask[1|2,2]", sd: "0.111"}
  - source: Michaud (2005), no stage two
    title: Tables 6.8 and 6.9
    note: >-
      The counts were reconstructed from these estimates, so the means agree by construction. Why
      the standard errors differ is unknown: the observed information gives ours too.
    where: {design: drives}
    values:
      - {parameter: "mask[1|3,1]", mean: "0.243", model_se: "0.2212"}
      - {parameter: "mask[1|3,3]", mean: "0.445", model_se: "0.0614"}
      - {parameter: "mask[1|2|3,1]", mean: "0.310", model_se: "0.2156"}
      - {parameter: "mask[1|2|3,2]", mean: "0.000"}
      - {parameter: "mask[1|2|3,3]", mean: "0.467", model_se: "0.0626"}
      - {parameter: "hazard[1,1]", mean: "0.00136", model_se: "0.0010"}
      - {parameter: "hazard[1,2]", mean: "0.00066", model_se: "0.0006"}
      - {parameter: "hazard[1,3]", mean: "0.00062", model_se: "0.0005"}
      - {parameter: "hazard[1,4]", mean: "0.00074", model_se: "0.0007"}
      - {parameter: "hazard[2,1]", mean: "0.00070", model_se: "0.0003"}
      - {parameter: "hazard[2,2]", mean: "0.00010", model_se: "0.0001"}
      - {parameter: "hazard[2,3]", mean: "0.00030", model_se: "0.0002"}
      - {parameter: "hazard[2,4]", mean: "0.00020", model_se: "0.0001"}
      - {parameter: "hazard[3,1]", mean: "0.00125", model_se: "0.0010"}
      - {parameter: "hazard[3,2]", mean: "0.00275", model_se: "0.0007"}
      - {parameter: "hazard[3,3]", mean: "0.00372", model_se: "0.0008"}
      - {parameter: "hazard[3,4]", mean: "0.00494", model_se: "0.0010"}
  - source: Craiu and Duchesne (2004)
    compare: false
    where: {design: drives}
    values:
      - {parameter: "mask[1|3,1]", mean: "0.410", model_se: "0.0789"}
      - {parameter: "mask[1|3,3]", mean: "0.445", model_se: "0.0563"}
      - {parameter: "mask[1|2|3,1]", mean: "0.308", model_se: "0.0766"}
      - {parameter: "mask[1|2|3,2]", mean: "0.457", model_se: "0.1190"}
      - {parameter: "mask[1|2|3,3]", mean: "0.439", model_se: "0.0565"}
      - {parameter: "hazard[1,1]", mean: "0.00204", model_se: "0.0005"}
      - {parameter: "hazard[1,2]", mean: "0.00120", model_se: "0.0004"}
      - {parameter: "hazard[1,3]", mean: "0.00083", model_se: "0.0004"}
      - {parameter: "hazard[1,4]", mean: "0.00129", model_se: "0.0004"}
      - {parameter: "hazard[2,1]", mean: "0.00095", model_se: "0.0003"}
      - {parameter: "hazard[2,2]", mean: "0.00026", model_se: "0.0002"}
      - {parameter: "hazard[2,3]", mean: "0.00053", model_se: "0.0003"}
      - {parameter: "hazard[2,4]", mean: "0.00067", model_se: "0.0003"}
      - {parameter: "hazard[3,1]", mean: "0.00032", model_se: "0.0002"}
      - {parameter: "hazard[3,2]", mean: "0.00205", model_se: "0.0005"}
      - {parameter: "hazard[3,3]", mean: "0.00329", model_se: "0.0006"}
      - {parameter: "hazard[3,4]", mean: "0.00392", model_se: "0.0007"}
  - source: Flehinger et al. (2002)
    compare: false
    where: {design: drives}
    values:
      - {parameter: "mask[1|3,1]", mean: "0.412"}
      - {parameter: "mask[1|3,3]", mean: "0.446"}
      - {parameter: "mask[1|2|3,1]", mean: "0.310"}
      - {parameter: "mask[1|2|3,2]", mean: "0.469"}
      - {parameter: "mask[1|2|3,3]", mean: "0.436"}
  - source: Flehinger et al. (2002), no stage two
    compare: false
    where: {design: drives}
    values:
      - {parameter: "mask[1|3,1]", mean: "0.530"}
      - {parameter: "mask[1|3,3]", mean: "0.450"}
      - {parameter: "mask[1|2|3,1]", mean: "0.000"}
      - {parameter: "mask[1|2|3,2]", mean: "0.620"}
      - {parameter: "mask[1|2|3,3]", mean: "0.450"}
