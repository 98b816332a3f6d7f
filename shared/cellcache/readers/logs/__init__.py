"""From access logs and tables of requests to one clean table. `read.read_log` is the entry."""
