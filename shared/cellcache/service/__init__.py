"""Postgres rows and queries, and Redis's job queue and table cache."""
