"""Celery tasks and the dispatcher."""
