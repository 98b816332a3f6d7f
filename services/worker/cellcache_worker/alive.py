"""The sign of life that a container's health check can read from a part that has no port."""

from contextlib import suppress

from cellcache.settings import Settings


def touch_alive_file(settings: Settings) -> None:
    if settings.alive_file:
        # A full disk should fail the check, and not the work.
        with suppress(OSError):
            settings.alive_file.touch()
