"""Processes that do the heavy part of a request, so that the event loop never waits for it."""
