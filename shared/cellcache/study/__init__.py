"""Sweeps over methods and settings, and the paper's experiments."""
