"""Prefect flows: order, fan-out and publication; and the server that they report to."""

from tieout.offline import switch_off_telemetry

switch_off_telemetry()
