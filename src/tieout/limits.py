"""Limits on input, far above real use, past which tieout refuses instead of stalling."""

RULE_CHARACTERS = 2_000_000
RULE_DEPTH = 60
RULE_NODES = 200_000  # of one rule, after macros and groups are expanded
RULE_CASES = 5_000  # linear conditions that one rule may expand into
CODES = 100_000  # in one list
RULES = 20_000
ALL_NODES = 1_000_000  # of all rules
INCLUDE_DEPTH = 20
TEXT_FILE_BYTES = 20_000_000  # job and rule files
YAML_NODES = 500_000  # after aliases are expanded
YAML_DEPTH = 50
COLUMNS = 10_000
SPREADSHEET_BYTES = 1_000_000_000  # unpacked
SPREADSHEET_CELLS = 50_000_000
LINE_CHARACTERS = 20_000_000  # of a table, also where a quoted cell runs on
UNPACKED_BYTES = 100_000_000  # beyond which the ratio counts
UNPACKED_RATIO = 200  # of a compressed text file
