"""Sampling weights, for surveys with and without a register."""
