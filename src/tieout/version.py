"""Versions of the package and of what it stores."""

VERSION = "0.1.0"

# Written into summaries, Parquet metadata, checkpoints and run journals; accepted in job files.
FORMAT_VERSION = 1
