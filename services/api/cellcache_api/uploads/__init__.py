"""Receiving request bodies to disk."""
