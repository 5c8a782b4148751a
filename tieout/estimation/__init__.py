"""Totals by domain, with standard errors that include imputation."""
