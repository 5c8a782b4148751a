"""The stages, and the driver that takes records through them."""
