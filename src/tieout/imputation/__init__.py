"""Imputation methods, one to a file, and the engine that holds each of them to the rules."""
