"""What is fixed for a run (the study), and what the stages change (the state)."""
