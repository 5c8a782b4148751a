"""`tieout explain`: one record's story, told from the published files alone."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from tieout.data.previous import PREVIOUS_FILE
from tieout.errors import InputError
from tieout.io.arrow import to_frame
from tieout.io.cells.columns import labels
from tieout.output.folder.ownership import failed_run
from tieout.output.folder.published import Published
from tieout.output.report.story import RunFacts, failed_rules, story
from tieout.output.summary import Summary


def _rows(path: Path, ids: dict[str, str]) -> pd.DataFrame:
    if not path.is_file():
        return pd.DataFrame()
    with pq.ParquetFile(path) as file:
        parts = [to_frame(file.schema_arrow.empty_table())]
        for group in range(file.num_row_groups):
            keys = to_frame(file.read_row_group(group, list(ids)))
            matches = np.all([labels(keys[name]) == value for name, value in ids.items()], axis=0)
            if matches.any():
                parts.append(to_frame(file.read_row_group(group).filter(matches)))
    return pd.concat(parts[1:] or parts, ignore_index=True)


def explain(out: Path, given: list[str]) -> str:
    """Tell which rules a record failed, and why and how its cells changed."""
    evidence, _ = failed_run(out)
    folder = out if (out / "summary.json").is_file() else evidence
    try:
        summary = Summary.read(folder)
    except (OSError, ValueError):
        raise InputError(
            f"{out}: there is no summary.json of tieout's here. Name a run's output folder, with "
            "its period if it has one."
        ) from None
    output, names = Published(folder, summary), summary.settings["id"]
    run = RunFacts(summary, *output.rules(), output.tolerance)
    values = given
    if len(given) != len(names):
        values = [part.strip() for part in given[0].replace(" / ", ",").split(",")]
    if len(values) != len(names):
        raise InputError(f"The id has {len(names)} parts: give {' '.join(names)}.")
    ids, lines = dict(zip(names, values, strict=True)), [f"Record {' / '.join(values)}"]
    record, changes = _rows(folder / "data.parquet", ids), _rows(folder / "changes.parquet", ids)
    if record.empty:
        for path in (folder / "unresolved.parquet", evidence / "unresolved.parquet"):
            if not (lost := _rows(path, ids)).empty:
                lines.append(f"It was not published: {lost['reason'][0]}. It fails:")
                return "\n".join(lines + failed_rules(run, lost, pd.DataFrame(), delivered=True))
        wanted = ", ".join(f"{name} = {value}" for name, value in ids.items())
        raise InputError(f"{folder}: no record has {wanted}.")
    return "\n".join([*lines, *story(run, record, changes, _rows(folder / PREVIOUS_FILE, ids))])
