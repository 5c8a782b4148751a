"""The decorators for compiled kernels, and where their machine code is cached.

With NUMBA_DISABLE_JIT=1 they leave plain Python, which a debugger can step through.
"""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])
_SETTINGS: Any = numba.config
# `_nrt` is not in Numba's manual, which is why pyproject.toml bounds Numba's version.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def _cache_folder(package: Path) -> str:
    """Numba notices edits to a kernel's own file only, so the folder is named after all of them.

    It lies outside the installation, which may be read-only.
    """
    digest, here = hashlib.sha256(numba.__version__.encode()), Path(__file__)
    for path in [here, here.parent / "rules" / "rule.py", *sorted(package.glob("*.py"))]:
        digest.update(path.read_bytes())
    chosen = _SETTINGS.CACHE_DIR
    return str(Path(chosen or platformdirs.user_cache_dir("tieout")) / digest.hexdigest()[:16])


def is_cached(kernel: Any) -> bool:
    """Has this installation's kernel been compiled, or is there no cache to compile it into?"""
    if _SETTINGS.DISABLE_JIT or kernel.stats.cache_path is None:
        return True
    # Numba's own index, since its versions differ on whether a file's date or its content counts.
    return bool(kernel._cache._cache_file._load_index())


def compiled(function: Function) -> Function:
    """Compile a kernel that Python calls, on first use. It releases the GIL and cannot allocate.

    Without Numba's runtime there is no reference counting, which would otherwise cost more than
    the arithmetic of a small record. Callers pass in all working memory.
    """
    usual, folder = _SETTINGS.CACHE_DIR, _cache_folder(Path(inspect.getfile(function)).parent)
    _SETTINGS.CACHE_DIR = folder
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder at all is writable: compile in every process
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))
    finally:
        _SETTINGS.CACHE_DIR = usual


def inner(function: Function) -> Function:
    """Compile a function that only kernels call: once, not once for each constant argument."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Make a function part of its caller.

    Numba compiles a function anew with all that it calls, so each layer above the solver's search
    would compile the search once more.
    """
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))
