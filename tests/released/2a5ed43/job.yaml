# Eighty simulated shops, with gaps and a few planted errors.
data: shops.csv
id: shop
rules: rules.txt
by: [region]
auxiliary: [vat]
learn_reliability: true
corrections: [unit, sign, typo, rounding, gross]
seed: 1
