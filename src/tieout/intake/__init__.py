"""Reading a job's input and settling its schema."""
