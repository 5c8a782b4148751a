"""The hash of whatever a task is given, by its content."""

import hashlib
import secrets
from collections.abc import Callable, Iterator, Mapping, Set
from dataclasses import fields, is_dataclass
from pathlib import Path
from types import FunctionType

import numpy as np
import pandas as pd
from pydantic import BaseModel
from scipy import sparse


def _parts(value: object, file_digest: Callable[[Path], str]) -> Iterator[str]:
    inner: object
    if isinstance(value, Path):
        inner = value.name, file_digest(value) if value.exists() else None
    elif isinstance(value, FunctionType):  # what a closure has captured is not known
        inner = secrets.token_hex() if value.__closure__ else (value.__module__, value.__qualname__)
    elif isinstance(value, pd.Series | pd.Index):
        inner = value.tolist()
    elif isinstance(value, BaseModel):
        inner = dict(value), value.__pydantic_private__
    elif is_dataclass(value):
        inner = [getattr(value, one.name) for one in fields(value) if one.compare]
    elif isinstance(value, pd.DataFrame):
        inner = list(value), pd.util.hash_pandas_object(value, index=False).to_numpy()
    elif isinstance(value, sparse.csr_array):
        inner = value.shape, value.data, value.indices, value.indptr
    elif isinstance(value, np.ndarray):
        plain = value.dtype != object
        inner = value.shape, hashlib.sha256(value.tobytes()).hexdigest() if plain else [*value]
    elif isinstance(value, Mapping):
        inner = list(value.items())
    elif isinstance(value, Set):
        inner = sorted(value, key=repr)
    else:
        inner = value
    yield type(value).__name__
    if isinstance(inner, list | tuple):
        yield str(len(inner))
        for item in inner:
            yield from _parts(item, file_digest)
    else:
        yield secrets.token_hex() if type(inner).__repr__ is object.__repr__ else repr(inner)


def fingerprint(value: object, file_digest: Callable[[Path], str]) -> str:
    """Return a hash in which a file counts by its content. A field without `compare` does not."""
    return hashlib.sha256("\0".join(_parts(value, file_digest)).encode()).hexdigest()
