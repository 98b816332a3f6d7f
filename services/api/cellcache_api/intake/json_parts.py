"""Reading the parts of an upload that are JSON."""

from pathlib import Path
from typing import Any

from cellcache.settings import Settings
from cellcache_api.uploads.json_values import parse_json
from cellcache_api.uploads.unpacking import too_large
from cellcache_api.uploads.upload import Part


class JsonParts:
    """Parsed JSON takes many times its size in memory, so one limit holds for all of a request."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._sizes_bytes: dict[Path, int] = {}

    def read(self, part: Part) -> Any:
        place = part.filename or part.name or "body"
        sizes_bytes = self._sizes_bytes | {part.path: part.path.stat().st_size}
        if sum(sizes_bytes.values()) > self._settings.max_json_bytes:
            raise too_large(place, "max_json_bytes", self._settings.max_json_bytes)
        self._sizes_bytes = sizes_bytes
        return parse_json(part.path.read_bytes(), place, self._settings.max_json_depth)
