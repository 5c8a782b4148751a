"""Periods as times: their type, their spellings, and their order in a series."""

PLACEHOLDER = r"\{(period(?:-\d{1,3})?|previous|year_ago)\}"  # in paths and queries
