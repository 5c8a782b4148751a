"""Prefect tasks: each reads checkpoints, calls the library and writes a checkpoint."""

from tieout.storage.offline import switch_off_telemetry

switch_off_telemetry()
