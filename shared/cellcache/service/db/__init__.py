"""Postgres: connections, tables, migrations, paging and large values."""
