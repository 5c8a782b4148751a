"""Knowing the files that tieout wrote, which no key under `read` was meant for."""

import contextlib
import hashlib
import json
import zipfile
from collections.abc import Collection
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from python_calamine import CalamineError, CalamineWorkbook

from tieout.io.arrow import PARQUET
from tieout.io.exports import VERSION_KEY
from tieout.io.formats.workbook_xml import scan

COMPLETED_KEY = "tieout_completed"  # in data.parquet: the columns that hold no missing code


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def original(path: Path) -> Path:
    """Return the Parquet file of which this is an untouched export, or else the file itself."""
    parquet = path.with_suffix(".parquet")
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        if path.suffix in (".csv", ".xlsx") and parquet.is_file():
            digests = json.loads(path.with_name("summary.json").read_bytes())["files"]
            if all(digests[one.name] == _digest(one) for one in (path, parquet)):
                return parquet
    return path


def completed_columns(path: Path) -> Collection[str]:
    """Return the columns of tieout's own Parquet file or table in which no value is a code."""
    with contextlib.suppress(OSError, pa.ArrowInvalid):
        if path.suffix.lower() in PARQUET and path.is_file():
            schema = pq.read_schema(path)
            stored = {key.decode(): text for key, text in (schema.metadata or {}).items()}
            if COMPLETED_KEY in stored:
                return list(json.loads(stored[COMPLETED_KEY]))
            if VERSION_KEY in (*stored, *schema.names):
                return list(schema.names)
    return ()


def is_own_workbook(path: Path) -> bool:
    """Did tieout write this workbook? The first release's review list is known by its header."""
    with contextlib.suppress(OSError, CalamineError, zipfile.BadZipFile, IndexError):
        if path.suffix.lower() == ".xlsx":
            with zipfile.ZipFile(path) as archive:
                if "docProps/custom.xml" in archive.namelist():
                    with archive.open("docProps/custom.xml") as properties:
                        if VERSION_KEY.encode() in properties.read(1 << 20):
                            return True
            scan(path)
            with CalamineWorkbook.from_path(path) as book:
                if "review" in book.sheet_names:
                    header = book.get_sheet_by_name("review").to_python(nrows=1)[0]
                    return {"variable", "reported", "published", "value"} <= set(header)
    return False
