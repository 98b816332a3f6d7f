"""Who wants what, and where: from tables, from logs, or synthetic."""
