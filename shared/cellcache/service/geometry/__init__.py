"""Utility tables that workers share through Redis."""
