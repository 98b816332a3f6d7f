"""Runs the embedded Postgres and Valkey, and supervises the processes of `cellcache serve`."""
