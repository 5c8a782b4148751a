"""Prefect flows: order, fan-out and publication; and the server that they report to."""

from tieout.storage.offline import switch_off_telemetry

switch_off_telemetry()
