"""Checking and storing what a request brought. All of this runs in helper processes."""
