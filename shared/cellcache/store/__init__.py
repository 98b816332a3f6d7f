"""Postgres rows and queries, and the Redis table cache."""
