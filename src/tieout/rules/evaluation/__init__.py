"""Evaluating a rule's tree on the columns of a table."""
