"""A run folder: checkpoints, the journal of runs, and publication."""
