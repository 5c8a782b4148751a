# A simulated quarterly survey of 40 firms. docs/series.md explains it.
name: quarters
data: returns/{period}.csv
id: firm
rules:
  - in_store + online == turnover
  - var_group(in_store, online) >= 0
expected: {units: firms.csv, birth: opened, death: closed}
history:
  - out/{year_ago}/data.parquet
  - out/{previous}/data.parquet
coverage: {start: start, end: end, flows: [in_store, online, turnover]}
by: size
auxiliary: staff
impute: link
estimates:
  variables: turnover
  statistics: [total, relative_change, relative_annual_change]
  replicates: 20
keep_releases: 3
schedule: {cron: "0 6 20 1,4,7,10 *", every: quarter, written_as: 2025Q1, lag: 1, revise: 2}
