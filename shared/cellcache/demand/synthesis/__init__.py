"""Synthetic demand: the paper's Algorithm 2, and sparse demand for towns and cities."""
