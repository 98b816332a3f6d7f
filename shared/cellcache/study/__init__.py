"""Replay, comparisons and the paper's experiments."""
