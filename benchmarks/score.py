"""Score an edited survey against its truth, with no code shared with the product.

    python score.py SURVEY_DIR EDITED.parquet

SURVEY_DIR is what make_survey.py wrote. The measures are printed as JSON, and
docs/benchmarks.md explains them.
"""

from __future__ import annotations

import json
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import ks_2samp

COMPARISON = re.compile(r"(==|<=|>=)")


def passes(frame: pd.DataFrame, rules: list[str]) -> np.ndarray:
    """Per record: is every linear rule decided and met, to within 1e-6 plus float rounding?"""
    ok = np.ones(len(frame), dtype=bool)
    for rule in rules:
        left, operator, right = COMPARISON.split(rule)
        a, b = (np.asarray(frame.eval(side.strip()), dtype=float) for side in (left, right))
        excess = {"==": np.abs(a - b), "<=": a - b, ">=": b - a}[operator]
        ok &= excess <= 1e-6 + 1e-12 * (np.abs(a) + np.abs(b))
    return ok


def score(
    truth: pd.DataFrame, raw: pd.DataFrame, edited: pd.DataFrame, rules: list[str]
) -> dict[str, float]:
    names = set(re.findall(r"[A-Za-z_]\w*", " ".join(rules)))
    variables = [c for c in truth if c in names]
    edited = edited.set_index("id").reindex(truth["id"])[variables].astype(float)
    t, r, e = (frame[variables].to_numpy(float) for frame in (truth, raw, edited))
    blank = np.isnan(r)
    wrong, changed = ~blank & (r != t), ~blank & (e != r)
    touched = blank | changed
    filled = np.where(np.isnan(e), 0, e)  # a cell left empty adds nothing to a published total
    size = np.abs(t).sum(axis=0)
    deviation = np.abs(filled - t)
    total_error = np.abs((filled - t).sum(axis=0)) / size
    columns = [j for j in range(len(variables)) if touched[:, j].sum() >= 20]
    return {
        "records_passing": passes(edited, rules).mean(),
        "cells_left_empty": np.isnan(e).sum(),
        "reported_cells_changed": changed.sum(),
        "change_precision": (changed & wrong).sum() / max(changed.sum(), 1),
        "error_recall": (changed & wrong).sum() / max(wrong.sum(), 1),
        "cell_error": np.median(deviation.sum(axis=0) / size),
        "total_error": np.median(total_error),
        "worst_total_error": total_error.max(),
        "ks_distance": np.mean(
            [
                ks_2samp(filled[touched[:, j], j], t[touched[:, j], j], method="asymp").statistic
                for j in columns
            ]
        ),
    }


if __name__ == "__main__":
    survey = Path(sys.argv[1])
    result = score(
        pd.read_parquet(survey / "truth.parquet"),
        pd.read_parquet(survey / "raw.parquet"),
        pd.read_parquet(sys.argv[2]),
        (survey / "rules.txt").read_text().splitlines(),
    )
    print(json.dumps({name: round(float(value), 5) for name, value in result.items()}))
