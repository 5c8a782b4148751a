"""Edit rules: reading, parsing and evaluating them."""
