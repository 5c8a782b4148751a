"""The order of the stages, and what goes into and comes out of them."""
