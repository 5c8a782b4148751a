"""How long it takes to refuse input just past each limit: python -m benchmarks.limits"""

from __future__ import annotations

import gzip
import tempfile
import time
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
import xlsxwriter

import tieout
from tieout import limits
from tieout.job.loading import load_job

FRAME = pd.DataFrame({"id": [1, 2], "a": [1, 2], "b": [3, 4]})


def _cases(folder: Path) -> dict[str, Callable[[], Any]]:
    def file(name: str, content: str | bytes) -> Path:
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder / name

    def rules(name: str, text: str) -> Callable[[], Any]:
        path = file(f"{name}.txt", text)
        return lambda: tieout.edit(FRAME, path, "id")

    def job(name: str, text: str) -> Callable[[], Any]:
        path = file(f"{name}.yaml", text)
        return lambda: load_job(path)

    def data(path: Path) -> Callable[[], Any]:
        return lambda: tieout.edit(data=path, rules=["a >= 0"], id="id")

    with xlsxwriter.Workbook(folder / "far.xlsx") as book:
        book.add_worksheet().write(1_000_000, 60, 1)
    with zipfile.ZipFile(
        folder / "big.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(limits.SPREADSHEET_BYTES + 1))
    for depth in range(limits.INCLUDE_DEPTH + 2):
        file(f"in{depth}.yaml", f"include: in{depth + 1}.yaml")
    codes, count = range(limits.CODES + 1), limits.RULES + 1
    doubled = "".join(f"m{n + 1} := m{n} + m{n}\n" for n in range(20))
    either = " + ".join(f"abs(a - {n} * b)" for n in range(14)) + " <= 9"
    wide = ",".join(["id", "a", *map(str, range(limits.COLUMNS))])
    return {
        "characters of a rule": rules("long", "a + " * (limits.RULE_CHARACTERS // 4) + "b > 0"),
        "levels of a rule": rules("deep", "-(" * 50_000 + "a" + ")" * 50_000 + " > 0"),
        "terms of a rule": rules("terms", "a + " * limits.RULE_NODES + "b > 0"),
        "terms after macros": rules("macros", f"m0 := a\n{doubled}m20 > 0"),
        "linear conditions": rules("cases", either),
        "rules": rules("many", "".join(f"a + 2 * b >= -{n}\n" for n in range(count))),
        "terms of all rules": rules("all", ("a + " * 60 + "b > 0\n") * (count - 2)),
        "includes": lambda: tieout.edit(FRAME, folder / "in0.yaml", "id"),
        "codes in a rule": rules("codes", f"a %in% c({', '.join(map(str, codes))})"),
        "codes of a column": lambda: tieout.edit(FRAME, [], "id", columns={"a": {"codes": codes}}),
        "bytes of a job": job("bytes", "#" * (limits.TEXT_FILE_BYTES + 1)),
        "values in YAML": job("values", "rules:\n" + "- a\n" * limits.YAML_NODES),
        "levels in YAML": job("levels", "rules: " + "[" * 100_000),
        "columns": data(file("wide.csv", f"{wide}\n" * 60)),
        "characters of a line": data(file("line.csv", "id,a" + "x" * 2 * limits.LINE_CHARACTERS)),
        "unpacked text": data(file("d.gz", gzip.compress(b"1,1\n" * 25_000_000) * 20)),
        "cells of a sheet": data(folder / "far.xlsx"),
        "unpacked workbook": data(folder / "big.xlsx"),
    }


def main() -> None:
    tieout.edit(FRAME, ["a >= 0"], "id")  # so that loading the libraries is not counted
    with tempfile.TemporaryDirectory() as folder:
        for name, attempt in _cases(Path(folder)).items():
            start = time.perf_counter()
            try:
                attempt()
            except tieout.InputError as error:
                cause = str(error).splitlines()[0][-70:]
                print(f"{name}: {time.perf_counter() - start:.1f} s; ...{cause}")
            else:
                print(f"{name}: NOT REFUSED")


if __name__ == "__main__":
    main()
