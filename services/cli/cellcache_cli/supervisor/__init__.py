"""Behind `cellcache serve`: embedded Postgres and Valkey, and the loop that keeps parts up."""
