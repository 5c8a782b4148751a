"""The decorator for compiled kernels, and where their machine code is cached."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs

Function = TypeVar("Function", bound=Callable[..., Any])
_SETTINGS: Any = numba.config
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def _cache_folder(package: str) -> str:
    """Numba notices edits to a kernel's own file only, so the folder is named after all of them.

    It lies outside the installation, which may be read-only.
    """
    digest = hashlib.sha256()
    here = Path(__file__)
    for path in [
        here,
        here.parent / "rules" / "rule.py",
        *sorted(here.parent.glob(f"{package}/*.py")),
    ]:
        source = path.read_bytes()
        if any(mark in source for mark in (b"compiled", b"NamedTuple", b"ROUNDING =")):
            digest.update(source)
    chosen = _SETTINGS.CACHE_DIR
    return str(Path(chosen or platformdirs.user_cache_dir("tieout")) / digest.hexdigest()[:16])


def is_cold() -> bool:
    """Will the solver have to be compiled? That takes about a minute, once on a machine."""
    return not any(Path(_cache_folder("solver")).glob("*/*.nbi"))


def compiled(function: Function) -> Function:
    """Compile a kernel that Python calls, on first use. It releases the GIL and cannot allocate.

    Without Numba's runtime there is no reference counting, which would otherwise cost more than
    the arithmetic of a small record. Callers pass in all working memory.
    """

    folder, usual = _cache_folder(function.__module__.split(".")[1]), _SETTINGS.CACHE_DIR
    _SETTINGS.CACHE_DIR = folder
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder at all is writable: compile in every process
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))
    finally:
        _SETTINGS.CACHE_DIR = usual


def inner(function: Function) -> Function:
    """Compile a function that only kernels call: once, not once for each constant argument."""
    options: Any = _OPTIONS | {"no_cpython_wrapper": True}
    dispatcher: Any = numba.njit(**options)(function)
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda arguments, keywords: resolve(
        tuple(map(numba.types.unliteral, arguments)), keywords
    )
    return cast(Function, dispatcher)
