"""The input suite, which checks the records as the stages will read them."""

from typing import Any

import great_expectations.expectations as gxe
import numpy as np
import pandas as pd

from tieout.data.schema import Schema
from tieout.errors import confidential
from tieout.expectations.validation import Finding, Suite, no_gaps

_NOTES = "Validates the input as the stages read it, with a hash of each id."
_INTEGER_TYPES = [f"{kind}{bits}Dtype" for kind in ("Int", "UInt") for bits in (8, 16, 32, 64)]
_NUMBER_TYPES = ["float64", "Float64Dtype", *_INTEGER_TYPES]


def _on_records(schema: Schema) -> list[Any]:
    """Return the expectations on the columns, their types and the ids."""
    roles = schema.roles
    needed = list(dict.fromkeys([*roles.id, *roles.by, *roles.auxiliary, *schema.completed]))
    meta = {"claim": "the job's columns are there"}
    columns = gxe.ExpectTableColumnsToMatchSet(column_set=needed, exact_match=False, meta=meta)
    numeric = dict.fromkeys([*schema.amount_names, *schema.predictors])
    types = [_holds_numbers(name) for name in numeric if name not in roles.id]
    return [columns, *types, *map(no_gaps, roles.id)]


def _holds_numbers(name: str) -> Any:
    meta = {"claim": f"{confidential(name)} holds numbers"}
    return gxe.ExpectColumnValuesToBeInTypeList(column=name, type_list=_NUMBER_TYPES, meta=meta)


def _on_ids() -> list[Any]:
    """Return the expectation of unique ids. It spans all chunks, so it reads the ids' hashes."""
    return [gxe.ExpectColumnValuesToBeUnique(column="id hash", meta={"claim": "each id is unique"})]


def input_suite(schema: Schema) -> Suite:
    """Return the whole suite, as it is saved."""
    return Suite.of("tieout input", _on_records(schema) + _on_ids(), _NOTES)


def check_records(schema: Schema, frame: pd.DataFrame) -> list[Finding]:
    """Validate some records of the input."""
    return Suite.of("records", _on_records(schema), _NOTES).validate(frame)


def check_ids(keys: np.ndarray) -> list[Finding]:
    """Validate that no id occurs twice, given the ids' hashes."""
    return Suite.of("ids", _on_ids(), _NOTES).validate(pd.DataFrame({"id hash": keys}))
