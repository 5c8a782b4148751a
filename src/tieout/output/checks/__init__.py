"""Checking and explaining a published folder from its files."""
