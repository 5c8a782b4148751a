"""The model that judges cells: what true amounts look like, and what errors do to them."""
