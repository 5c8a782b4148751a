"""What the stages share: the job, the coded variables and the state of the table."""
