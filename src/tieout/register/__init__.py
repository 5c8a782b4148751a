"""From linked surveys to a statistical database: weights, mass imputation and benchmarking."""
