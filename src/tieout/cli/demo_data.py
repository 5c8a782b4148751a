"""The demo's input: a simulated business register and two overlapping surveys full of faults."""

import hashlib
import os
from pathlib import Path

import numpy as np
import pandas as pd

from tieout.errors import InputError
from tieout.output.folder.files import file_digest, read_json, write_json
from tieout.version import FORMAT_VERSION

_RULES = """\
sales: domestic + export == turnover
costs: wages + purchases + other_costs == costs
result: turnover - costs == profit
signs: var_group(domestic, export, wages, purchases, other_costs) >= 0
pay: wages <= 150 * employees
staff: if (employees > 0) wages > 0
margin: profit <= 0.8 * turnover
"""
_MARK = "# Simulated data, written by `tieout demo`."
_FIRST_RELEASE_JOB = "ce927d2c47497ea2a27d9fe1b154363c95dd8b62c3bdcf6bc430313ed6cd6c20"  # SHA-256
_JOB = f"""{_MARK}
id: unit
register: register.csv
surveys:
  - {{data: sales_survey.csv, sampling_weight: weight}}
  - {{data: costs_survey.csv, weighting: {{method: calibrated, by: [size]}}}}
rules: rules.txt
by: [industry]
auxiliary: [employees, vat_turnover]
learn_reliability: true
corrections: [unit, sign, typo, rounding, gross]
draw: true  # so that tables of small units, zeros and losses come out right
benchmark: {{totals: weighted, by: [industry]}}
estimates: {{variables: [turnover, costs], by: [industry], strata: [size], replicates: 30}}
seed: 1
"""


def _population(units: int, generator: np.random.Generator) -> pd.DataFrame:
    def times(base: np.ndarray, factor: np.ndarray | float, spread: float) -> np.ndarray:
        return np.asarray(np.ceil(base * factor * generator.lognormal(0, spread, units)))

    industry, employees = generator.integers(4, size=units), times(np.ones(units), 9, 1.0)
    wages = np.minimum(times(employees, np.array([42, 50, 35, 60])[industry], 0.2), 150 * employees)
    purchases = times(wages, np.array([1.5, 2, 5, 0.4])[industry], 0.4)
    other = times(wages, 0.5, 0.4)
    costs = wages + purchases + other
    turnover = times(costs, 1.08, 0.08)
    export = np.minimum(times(turnover, 0.2, 0.6), turnover) * (generator.random(units) < 0.4)
    return pd.DataFrame({
        "unit": [f"{number:07d}" for number in range(1, units + 1)],
        "industry": np.array(["building", "manufacturing", "trade", "services"])[industry],
        "size": np.where(employees < 20, "small", "large"),
        "employees": employees, "vat_turnover": times(turnover, 1, 0.1),
        "domestic": turnover - export, "export": export, "turnover": turnover, "wages": wages,
        "purchases": purchases, "other_costs": other, "costs": costs, "profit": turnover - costs,
    })  # fmt: skip


def _returns(units: pd.DataFrame, names: list[str], generator: np.random.Generator) -> pd.DataFrame:
    values, luck = units[names].to_numpy(copy=True), generator.random((len(units), len(names)))
    faults = [luck < 0.01, luck < 0.015, luck < 0.025]
    values = np.select(faults, [values * 10, -values, values + 1], values)
    values[generator.random(len(units)) < 0.01] *= 1000
    values[luck > 0.88] = np.nan
    return units[["unit"]].assign(**dict(zip(names, values.T + 0.0, strict=True)))


def write_demo(folder: Path, units: int) -> Path:
    """Write the simulated files and their job; return the job's path."""
    if units < 1_000:
        raise InputError("--units: the demo needs a register of at least 1,000 units.")
    generator = np.random.default_rng(1)
    truth = _population(units, generator)
    chance, lot = np.where(truth["size"] == "large", 0.4, 0.12), generator.random(units)
    first, second = lot < chance, (lot > chance / 2) & (lot < 1.5 * chance)
    sales = _returns(truth[first], ["domestic", "export", "turnover"], generator)
    sales = sales.assign(weight=1 / chance[first])
    cost_items = ["turnover", "wages", "purchases", "other_costs", "costs", "profit"]
    costs = _returns(truth[second], cost_items, generator)
    # One unit reports twice, and one is not in the register.
    sales = pd.concat([sales, sales.head(1), sales.tail(1).assign(unit="9999999")])
    register = truth.iloc[:, :5]
    tables = {"register": register, "sales_survey": sales, "costs_survey": costs, "truth": truth}
    texts = {
        f"{name}.csv": table.to_csv(index=False, float_format="%.10g", lineterminator="\n")
        for name, table in tables.items()
    }
    _write_files(folder, texts | {"rules.txt": _RULES, "demo.yaml": _JOB})
    return folder / "demo.yaml"


def _write_files(folder: Path, texts: dict[str, str]) -> None:
    """Write files, replacing only those that an earlier demo wrote and nobody has edited."""
    record, job = folder / ".written.json", folder / "demo.yaml"
    digests = {name: hashlib.sha256(text.encode()).hexdigest() for name, text in texts.items()}
    written = read_json(record)["digests"] if record.is_file() else {}
    # The first release kept no record, so its job file is what marks the tables as a demo's.
    unrecorded = not written and job.is_file() and job.read_bytes().startswith(_MARK.encode())
    if unrecorded:
        written = {job.name: _FIRST_RELEASE_JOB}
    for name, path in ((name, folder / name) for name in texts):
        if not os.path.lexists(path) or (unrecorded and name.endswith(".csv")):
            continue
        if not path.is_file() or file_digest(path) not in (digests[name], written.get(name)):
            raise InputError(
                f"{path}: the demo would replace this, but did not write it as it is now. Move "
                "it, or choose another --out."
            )
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in texts.items():
        (folder / name).write_bytes(text.encode())
    write_json(record, {"format_version": FORMAT_VERSION, "digests": digests})
