import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tieout.data.kinds import Kind
from tieout.data.view import ColumnType, typed_view
from tieout.io.cells.columns import keys, labels
from tieout.io.cells.notation import Notation
from tieout.io.matching import positions

cells = st.lists(
    st.none() | st.just("NA") | st.text(" \t\x1c\x85\u00a0\u200b\u3000a0é", max_size=3), min_size=1
)


@pytest.mark.parametrize("dtype", [object, "string[python]", "string[pyarrow]"])
@given(cells)
def test_text_is_trimmed_as_python_trims_it_however_it_is_stored(dtype, texts):
    frame, trimmed = pd.DataFrame({"id": texts}, dtype=dtype), [(x or "").strip() for x in texts]
    assert labels(frame["id"]).tolist() == trimmed
    hashes = pd.util.hash_array(pd.Series(trimmed, dtype=object).to_numpy(), categorize=False)
    assert keys(frame, ["id"]).tolist() == hashes.tolist()
    distinct = sorted(set(trimmed))
    rows = positions(frame, pd.DataFrame({"id": distinct}), ["id"])
    assert rows.tolist() == list(map(distinct.index, trimmed))
    view = typed_view(frame, {"id": ColumnType(Kind.LABEL, Notation(gap_texts=("NA",)))})
    assert view["id"].fillna("?").tolist() == ["?" if x in ("", "NA") else x for x in trimmed]
