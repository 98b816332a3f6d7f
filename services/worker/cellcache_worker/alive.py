"""A liveness file, for the container health check of a process that listens on no port."""

from contextlib import suppress

from cellcache.settings import Settings


def touch_alive_file(settings: Settings) -> None:
    if settings.alive_file:
        # A full disk should fail the health check, but not stop the process.
        with suppress(OSError):
            settings.alive_file.touch()
