"""A document that is put together from pieces, none of which may contradict another."""

from typing import Any

from cellcache.documents import KeyPath
from cellcache.errors import InputError


class Draft:
    def __init__(self) -> None:
        self.data: dict[str, Any] = {}

    def get(self, path: KeyPath) -> Any:
        """None where nothing is set."""
        value: Any = self.data
        for step in path:
            value = value.get(step) if isinstance(value, dict) else None
        return value

    def merge(self, path: KeyPath, value: object) -> None:
        present = self.get(path)
        if isinstance(value, dict) and isinstance(present, dict):
            for key, inner in value.items():
                self.merge((*path, key), inner)
        elif present is None:
            self.replace(path, value)
        elif present != value:
            raise given_twice(path)

    def replace(self, path: KeyPath, value: object) -> None:
        holder = self.data
        for depth, step in enumerate(path[:-1], start=1):
            holder = holder.setdefault(step, {})
            if not isinstance(holder, dict):
                raise given_twice(path[:depth])
        holder[path[-1]] = value


def given_twice(path: KeyPath) -> InputError:
    return InputError(".".join(path), "is given twice; give it in one part only")
