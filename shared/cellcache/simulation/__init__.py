"""Replay the later part of a log against caches that were filled from the earlier part."""
