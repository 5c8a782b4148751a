"""The driver's steps in a run folder, with checkpoints."""
