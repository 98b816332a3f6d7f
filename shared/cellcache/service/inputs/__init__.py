"""Stored networks and demands, in immutable versions."""
