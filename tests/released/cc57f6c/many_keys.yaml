# Eighty simulated shops, with gaps and a few planted errors.
data: shops.csv
id: shop
rules: rules.txt
by: [region]
auxiliary: [vat]
learn_reliability: true
corrections: [unit, sign, typo, rounding]
seed: 1
format_version: 1
read: {separator: ";", decimal: ".", missing: [-99999], header_row: 1}
reliability: turnover=2; costs=1.5;
soft_rules: ["margin: profit <= 0.5 * turnover"]
soft_costs: {margin: 0.5}
check_only: pay
outliers: [{method: sigma_gap, variables: [turnover]}]
review: 10
work_limit: 5000
max_unresolved: 1
impute: [{method: hot_deck, variables: [staff], order: sequential, max_donor_uses: 3}, ratio]
decimals: {wages: 1}
benchmark: {totals: {staff: 700}}
estimates: {method: jackknife, variables: [turnover], by: [region], replicates: 3}
schedule: {cron: "0 6 5 * *", timezone: Europe/Amsterdam, lag: 1}
execution: {chunk_size: 50, workers: 2}
