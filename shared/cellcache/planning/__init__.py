"""Load and check a problem, solve it, and return a policy."""
