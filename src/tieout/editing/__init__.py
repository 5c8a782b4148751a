"""Finding what is wrong in the reported values, and filling in what the rules force."""
