"""A whole problem in, a whole policy out."""
