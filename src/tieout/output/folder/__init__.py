"""An output folder: its lock, its journal and publication."""
