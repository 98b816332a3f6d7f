"""Stored policies: writing them site by site, and reading them."""
