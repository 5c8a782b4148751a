"""Finding wrong cells, and settling those that need no model."""
