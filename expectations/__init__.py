"""Great Expectations suites generated from a job's rules: one for the input, one for the gate."""
