"""Imputation methods, each behind the same fit-then-apply interface."""
