"""Learning demand from a log of requests."""
