data: shops-{period}.csv
id: shop
rules: rules.txt
soft_rules: ["growth: turnover <= 5 * previous(turnover)"]
history: months/{previous}/data.parquet
by: [region]
auxiliary: [vat]
corrections: [unit, "if (online < 0) {online <- 0}"]
outliers: [{variables: [turnover], of: ratio}]
impute: [{method: cold_deck, trend: true, variables: [staff]}, auto]
weighting: {population: 400}
estimates: {variables: [turnover], statistics: [total, change], replicates: 5}
alarms: {record_change: 0.1}
schedule: {cron: "0 6 5 * *", lag: 1}
