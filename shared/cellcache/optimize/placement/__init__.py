"""Turn caching probabilities into the whole files that each site holds."""
