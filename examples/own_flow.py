"""tieout's stages in a flow of your own, with a step of yours between them.

python examples/own_flow.py examples/shops/job.yaml out
"""

import sys

import pandas as pd
from prefect import flow

from tieout import tasks


def staff_from_wages(table: pd.DataFrame) -> pd.DataFrame:
    """Fill the gaps in `staff` at the usual wage, in place of tieout's own model."""
    usual_wage = (table["wages"] / table["staff"]).median()
    estimate = (table["wages"] / usual_wage).round().clip(lower=1)
    return table.assign(staff=table["staff"].fillna(estimate))


@flow
def shops(job: str, out: str) -> str:
    with tasks.open_run(job, out) as run:
        records = tasks.process(tasks.read(run), through="deduce")
        records = tasks.amend(records, staff_from_wages)
        return tasks.publish(records)


if __name__ == "__main__":
    shops(*sys.argv[1:])
