# Simulated data, written by `tieout demo`.
id: unit
register: register.csv
surveys:
  - {data: sales_survey.csv, sampling_weight: weight}
  - {data: costs_survey.csv, weighting: {method: calibrated, by: [size]}}
rules: rules.txt
by: [industry]
auxiliary: [employees, vat_turnover]
learn_reliability: true
corrections: [unit, sign, typo, rounding]
benchmark: {totals: weighted, by: [industry]}
estimates: {variables: [turnover, costs], by: [industry], strata: [size], replicates: 30}
seed: 1
