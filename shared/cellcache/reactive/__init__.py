"""Caches that keep what users request, and plans that pin and prefill files beside them."""
