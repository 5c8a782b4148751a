"""The order of the stages, and the account of what they did."""
