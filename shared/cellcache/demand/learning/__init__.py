"""Forecasting demand from a log of requests.

`learn` runs the two steps: `back_test` chooses the hyperparameters, and `estimate` applies them.
"""
