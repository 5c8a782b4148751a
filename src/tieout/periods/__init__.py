"""Periods as times: their type, their spellings, and their order in a series."""
