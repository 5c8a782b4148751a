"""Linking surveys to a register, weighting, mass imputation and benchmarking."""
