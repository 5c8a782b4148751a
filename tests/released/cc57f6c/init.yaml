# A tieout job. Paths are relative to this file. `tieout schema` describes every key.
format_version: 1
data: "shops.csv"
seed: 1

# What identifies a record. This is a guess.
id: ["shop"]

# What every record must meet: a list as below, or the name of a rule file.
# The data suggest these. Take the # off each one that holds by definition.
rules: [
  # "in_store + online == turnover",  # holds in 97%
  # "costs + profit == turnover",  # holds in 97%
  # "wages + other_costs == costs",  # holds in 98%
  # "vat >= 0",  # holds in 100%
  # "staff >= 0",  # holds in 100%
  # "in_store >= 0",  # holds in 100%
  # "online >= 0",  # holds in 100%
  # "turnover >= 0",  # holds in 100%
  # "wages >= 0",  # holds in 100%
  # "other_costs >= 0",  # holds in 100%
  # "costs >= 0",  # holds in 100%
]

# Imputation classes, widest first.
by: ["region"]

# Predictors that are known to be right, such as register values. They are never changed.
auxiliary: []

# Higher means more trusted when tieout chooses which cell is wrong; .inf locks a variable.
# reliability: {some_total: 2}

# Distrust values that are implausible, and undo slips of the pen before anything is imputed.
learn_reliability: true
corrections: [unit, sign, typo, rounding]

# `tieout compare` ranks the methods on these data.
impute: auto
