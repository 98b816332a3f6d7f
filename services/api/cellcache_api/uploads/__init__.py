"""Large request bodies: `receive` writes one to disk, and `pool` runs one of `tasks` on it."""
