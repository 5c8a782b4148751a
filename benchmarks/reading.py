"""Time and memory to read ever larger CSV files: python -m benchmarks.reading"""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path

from benchmarks.harness import measure, survey

RECORDS, COPIES = 50_000, (5, 20, 80)


def _write(source: Path, copies: int, folder: Path) -> None:
    """Repeat a simulated survey under new ids, each copy with slightly larger amounts."""
    import pandas as pd

    frame = pd.read_parquet(source / "raw.parquet")
    amounts = [name for name in frame.select_dtypes("number") if name != "id"]
    for copy in range(copies):
        part = frame.assign(id=range(copy * len(frame), (copy + 1) * len(frame)))
        part[amounts] = (part[amounts] * (1 + copy / 100)).round().astype("Int64")
        part.to_csv(folder / "raw.csv", mode="a", header=not copy, index=False)
    (folder / "rules.txt").write_text((source / "rules.txt").read_text())
    (folder / "job.yaml").write_text((source / "job.yaml").read_text().replace(".parquet", ".csv"))


def _read(folder: Path) -> None:
    """Do all that the stage `read` does, but store no chunk."""
    from tieout.intake.preparing import prepare
    from tieout.job.loading import load_job

    print(
        prepare(
            load_job(folder / "job.yaml").input, lambda _: None, 50_000, folder
        ).delivery.records
    )


def main() -> None:
    myself = sys.executable, "-m", "benchmarks.reading"
    for copies in COPIES:
        with tempfile.TemporaryDirectory() as folder:
            measure(*myself, "write", survey(RECORDS), copies, folder)
            size, run = Path(folder, "raw.csv").stat().st_size, measure(*myself, "read", folder)
        print(
            f"{int(run.output):,} records, {size / 1e6:.0f} MB: {run.seconds:.0f} s, "
            f"{run.gibibytes:.2f} GiB"
        )


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["write", source, copies, folder]:
            _write(Path(source), int(copies), Path(folder))
        case ["read", folder]:
            _read(Path(folder))
        case _:
            main()
