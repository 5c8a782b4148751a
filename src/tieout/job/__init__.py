"""The job: what to process and how, checked before any data are read."""
