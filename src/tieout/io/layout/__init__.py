"""From a grid to records: headers, notes, rows of totals and long form."""
