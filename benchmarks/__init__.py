"""Accuracy and speed beside the peers, and the papers' published figures."""
