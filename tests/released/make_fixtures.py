"""Store what a release writes, for the tests beside this file. Run it with that release installed:

    python make_fixtures.py CHECKOUT_OF_THE_RELEASE COMMIT

The data are simulated. Checkpoints keep only their manifests, and journals name the job by its
file alone, because both would hold paths of this machine.
"""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import openpyxl
import pandas as pd

JOBS = {
    "exports.yaml": "export: [csv, excel, banff_status]\n",
    "alarm.yaml": "alarms: {changed_records: 0.0}\n",
    "reviewed.yaml": "overrides: reviewed.xlsx\n",
    "many_keys.yaml": """\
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
""",
}
MONTHLY = """\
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
"""


def tieout(*arguments, folder, expected=0):
    program = Path(sys.executable).with_name("tieout")
    done = subprocess.run([program, *arguments], cwd=folder, stdout=subprocess.PIPE, text=True)
    assert done.returncode == expected
    return done.stdout


def single_runs(checkout, folder):
    for name, keys in JOBS.items():
        (folder / name).write_text((folder / "job.yaml").read_text() + keys)
    tieout("init", "shops.csv", "--out", "init.yaml", folder=folder)
    tieout("run", "exports.yaml", "--out", "out", folder=folder)
    (folder / "explain-0005.txt").write_text(tieout("explain", "out", "0005", folder=folder))
    tieout("run", "alarm.yaml", "--out", "out", folder=folder, expected=1)

    book = openpyxl.load_workbook(folder / "out" / "review.xlsx")
    book.active.cell(2, [cell.value for cell in book.active[1]].index("value") + 1, 4321)
    book.save(folder / "reviewed.xlsx")

    tieout("demo", "--units", "1000", "--out", "demo", folder=folder)
    for name in ("runs", "checkpoints"):
        shutil.rmtree(folder / "demo" / ".tieout" / name)
    assert len(pd.read_parquet(folder / "demo" / "data.parquet")) == 1000


def series_and_own_flow(checkout, folder):
    shops = pd.read_csv(folder / "shops.csv", sep=";", dtype={"shop": str})
    amounts = list(shops.columns[4:])
    for month in (1, 2, 3):
        grown = shops.assign(**{name: shops[name] * month for name in amounts}).head(82 - 2 * month)
        grown.to_csv(folder / f"shops-2026-0{month}.csv", index=False)
    (folder / "monthly.yaml").write_text(MONTHLY)
    for period in ("2026-01", "2026-02"):
        tieout("run", "monthly.yaml", "--out", "months", "--period", period, folder=folder)
    explained = tieout("explain", "months/2026-02", "0005", folder=folder)
    (folder / "explain-0005.txt").write_text(explained)

    shutil.copy(checkout / "examples" / "own_flow.py", folder / "own_flow.txt")
    subprocess.run([sys.executable, "own_flow.txt", "job.yaml", "own"], cwd=folder, check=True)


def main(checkout, target):
    folder = Path(tempfile.mkdtemp()) / "shops"
    shutil.copytree(checkout / "examples" / "shops", folder)
    {"cc57f6c": single_runs, "2a5ed43": series_and_own_flow}[target.name](checkout, folder)
    manual = (checkout / "docs" / "python.md").read_text(encoding="utf-8")
    for number, program in enumerate(re.findall(r"```python\n(.*?)```", manual, re.DOTALL), 1):
        (folder / f"program{number}.txt").write_text(program)

    for path in folder.rglob("*"):
        cached = path.parents[2].name == "checkpoints" and path.name != "manifest.json"
        if cached or path.name == "lock":
            path.unlink()
        elif path.suffix == ".json" and path.parent.parent.name == "runs":
            entry = json.loads(path.read_text().replace(f"{folder}/", ""))
            entry.pop("traceback", None)
            path.write_text(json.dumps(entry, indent=1) + "\n")
    shutil.copytree(folder, target)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))
