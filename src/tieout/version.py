"""Versions of the package and of what it stores."""

import hashlib
from functools import cache
from pathlib import Path

VERSION = "0.1.0"

# Written into summaries, Parquet metadata, checkpoints and run journals; accepted in job files.
FORMAT_VERSION = 2


@cache
def code_version() -> str:
    """Return a hash of the source and the numerical libraries, so that no edit goes unnoticed."""
    from importlib import metadata, util

    # In a checkout the suites lie apart from the package, in an installation inside it.
    suites = util.find_spec("tieout.expectations")
    assert suites and suites.origin
    library, folder = Path(__file__).parent, Path(suites.origin).parent
    sources = {*library.rglob("*.py"), *folder.rglob("*.py")}
    parts = sorted(path.read_bytes() for path in sources)
    parts += [
        metadata.version(n).encode() for n in ("numpy", "pandas", "scipy", "pyarrow", "numba")
    ]
    return hashlib.sha256(b"".join(parts)).hexdigest()
