"""The tables, a module for each group. Every change here needs a migration."""
