"""Keeping the working folder off the import path of the Python processes that a run starts.

A file there called prefect.py or pandas.py, or a folder called tieout, would be imported in place
of the installed package.
"""

from __future__ import annotations

import contextlib
import os
import tempfile
from collections.abc import Iterator


@contextlib.contextmanager
def child_environment(**variables: str) -> Iterator[None]:
    """Give the processes that start meanwhile a safe import path, and some more variables."""
    variables = {"PYTHONSAFEPATH": "1"} | variables
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


@contextlib.contextmanager
def in_empty_folder() -> Iterator[None]:
    """Work in an empty folder, for code of Prefect's that puts the working folder on the path."""
    with tempfile.TemporaryDirectory(prefix="tieout-") as folder, contextlib.chdir(folder):
        yield
