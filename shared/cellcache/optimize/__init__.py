"""The objective, the methods that maximise it, and bounds on it."""
