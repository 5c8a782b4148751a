"""From surveys and a register to a statistical database: linking, mass imputation, benchmarking."""
