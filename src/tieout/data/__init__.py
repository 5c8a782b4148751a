"""The schema of a survey, the facts of one delivery, and the state of its records."""
