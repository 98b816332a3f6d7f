"""Stored policies, site by site."""
