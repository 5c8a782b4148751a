"""A chunk of records on disk: its input as delivered, and the cells that stages have touched."""

import pickle
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from tieout.data.coding import encode
from tieout.data.log import Log
from tieout.data.state import Scores, State
from tieout.intake.preparing import Prepared
from tieout.io.arrow import QUICK, read_frame
from tieout.output.folder.files import Stored
from tieout.rules.syntax import HIDDEN

_PER_CELL = ("values", "reason", "method", "donor", "flag")


@dataclass(frozen=True)
class StoredChunk:
    """The files of some records: their input, and the stages' work on them."""

    input: Stored
    cells: Stored | None = None

    def delivered(self, columns: Sequence[str] | None = None) -> pd.DataFrame:
        return read_frame(self.input.path, columns)

    def log(self) -> Log:
        if self.cells is None:
            return Log()
        with pq.ParquetFile(self.cells.path) as file:
            return pickle.loads(np.array(file.read(["log"])[0].chunk(0).values).tobytes())

    def state(self, prepared: Prepared) -> State:
        added = [name for name in pq.read_schema(self.input.path).names if name.startswith(HIDDEN)]
        delivered = self.delivered([*prepared.schema.types, *added])
        state = encode(prepared.schema, prepared.delivery, delivered)
        if self.cells is None:
            return state
        with pq.ParquetFile(self.cells.path) as file:
            table = file.read(use_threads=False)
        stored = {name: np.array(table[name].chunk(0).values) for name in table.column_names}
        matrices = {name: getattr(state, name).copy() for name in _PER_CELL}
        for name, matrix in matrices.items():
            np.put(matrix, stored["at"], stored[name])
        if "score" in stored:
            stored["outlying"] = stored["outlying"].reshape(len(state), -1)
            state = replace(state, scores=Scores(*(stored[name] for name in Scores._fields)))
        return replace(
            state, **matrices, status=stored["status"], log=pickle.loads(stored["log"].tobytes())
        )


def write_cells(state: State, path: Path) -> None:
    """Store the cells that the stages have touched, with the log."""
    at = np.flatnonzero((state.reason != 0) | (state.flag != 0))
    arrays = {name: getattr(state, name).ravel()[at] for name in _PER_CELL}
    arrays |= {"at": at, "status": state.status} | (state.scores._asdict() if state.scores else {})
    arrays["log"] = np.frombuffer(pickle.dumps(state.log), np.uint8)
    lists = {n: pa.LargeListArray.from_arrays([0, a.size], a.ravel()) for n, a in arrays.items()}
    pq.write_table(pa.table(lists), path, use_dictionary=False, **QUICK)
