"""Reading from and writing to databases."""
