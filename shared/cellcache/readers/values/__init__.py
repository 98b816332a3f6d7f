"""Parse columns of raw cells as ids, numbers and times."""
