"""Estimates by domain, with standard errors that count sampling and imputation."""
