"""The objective, the methods that maximise it, and bounds on it. See docs/solvers.md."""
