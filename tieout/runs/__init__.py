"""What a run keeps on disk: checkpoints, its journal and the published files."""
