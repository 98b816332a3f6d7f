"""From sites to regions to utility tables."""
